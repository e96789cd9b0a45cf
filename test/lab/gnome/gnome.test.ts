// A day at a workstation with real GDM and GNOME Shell. The teller has a FIDO2 token, and the contractor a PIV one.
// Each step starts where the last one ended. The screens that it saw, and the journal, are left in /lab/out.
import { readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { sendControl } from '../../../firmware-sim/cli/control.js';
import { asUser, auditMessages, hosts, plug, run, sh, tokenOf, unplug, until } from '../../support/guest.js';
import { click, press, see, type } from '../../support/screen.js';
import { cutOff, reaches } from '../login/support.js';
import { desktopOf } from './desktop.js';

const LOOK_UP = 'secret-tool lookup service mail';
const OLD_PASSWORD = 'old-password';
/** A host that the person's policy opens, and one that it does not. */
const PEERS = {
  teller: { open: hosts.intranet, closed: hosts.internet },
  contractor: { open: hosts.internet, closed: hosts.intranet },
};

const desktops = {};
let broken = false;

/** After a step has thrown, the screen is in an unknown state, and the rest would only wait for their deadlines. */
function step(name, body) {
  t.test(name, async (t) => {
    if (broken) return t.fail('an earlier step left the screen in an unknown state');
    broken = true;
    await body(t);
    broken = false;
  });
}

t.teardown(() => sh('journalctl --boot >/lab/out/journal.txt; pulsectl log --lines 1000 >/lab/out/audit.txt'));

const touch = (user) => sendControl(tokenOf(user), { fingers: [user] });

/** Makes a login keyring with one secret in it, outside any session. */
function storeSecret(user, password) {
  const store = 'printf swordfish | secret-tool store --label=Mail service mail';
  const unlock = `printf ${password} | gnome-keyring-daemon --unlock >/dev/null 2>&1`;
  return sh(asUser(user, ['env', '-u', 'XDG_RUNTIME_DIR', 'dbus-run-session', 'sh', '-c', `${unlock} && ${store}`]));
}

const pickName = (user) => click(user, `${user}-greeter`);

async function typeName(user) {
  // The list of names arrives later, and moves the link.
  await see(user, `${user}-greeter`);
  await click('Not listed', `${user}-greeter`);
  await see('Username', `${user}-name`);
  await type(`${user}\n`);
}

async function logIn(user, giveName) {
  await sendControl(tokenOf(user), { fingers: ['none'] });
  await giveName(user);
  await see('Touch the sensor', `${user}-touch`);
  await touch(user);
  desktops[user] = await desktopOf(user);
  await desktops[user].listens();
  await see('Type to search', `${user}-overview`);
  await press('esc');
  return desktops[user];
}

/** Any key lifts the lock screen's curtain, and starts an authentication. */
async function liftCurtain(name) {
  await until('the curtain', () => press('shift').then(() => see('to unlock', name, 15)), 240);
  await press('spc');
}

function workAndStepAway(user) {
  const { open, closed } = PEERS[user];

  step(`${user} is denied, and sees GNOME's banner`, async (t) => {
    t.equal(await reaches(user, open), true);
    await desktops[user].sh('cd && gnome-terminal');
    await see('@workstation', `${user}-terminal`);
    await type(`curl ${closed}\n`);
    t.ok(await see('PULSE stopped curl', `${user}-denied`));
  });

  step(`${user} answers a question with a button`, async (t) => {
    const rules = { version: 1, name: 'diary', rules: [{ ask: 'read', paths: ['~/diary.txt'] }] };
    writeFileSync('/tmp/diary.json', JSON.stringify(rules));
    await desktops[user].sh('echo Lunch with the auditors >~/diary.txt && pulsectl rules load /tmp/diary.json');
    await type('clear\ncat diary.txt\n');
    await click('Allow once', `${user}-question`);
    t.ok(await see('Lunch with the auditors', `${user}-answered`));
  });

  step(`${user} pulls the token, and one touch brings back the screen, the grant and the keyring`, async (t) => {
    const desktop = desktops[user];
    await desktop.lockKeyring();
    t.equal(await desktop.keyringIsLocked(), true);
    await unplug(user);
    await Promise.all([desktop.locks(), cutOff(user, open)]);

    await plug(user, 'none');
    await liftCurtain(`${user}-locked`);
    await see('Touch the sensor', `${user}-unlock`);
    await touch(user);
    await desktop.unlocks();
    await see('Lunch with the auditors', `${user}-back`);
    t.equal(await desktop.keyringIsLocked(), false);
    t.equal(await desktop.sh(LOOK_UP), 'swordfish');
    t.equal(await reaches(user, open), true);
    t.same(await auditMessages('logout', user), []);
  });
}

step('an automatic login is refused, and doctor names it', async (t) => {
  await sh('/lab/src/test/machine/guest/gnome.sh');
  // The teller's password is gone and has expired. The contractor has a keyring from before they had a token.
  await sh(`usermod --password '*' teller && chage --lastday 1 --maxdays 1 teller`);
  await storeSecret('contractor', OLD_PASSWORD);
  writeFileSync('/etc/gdm3/daemon.conf', '[daemon]\nAutomaticLoginEnable=true\nAutomaticLogin=manager\n');
  const { stdout } = await run('pulsectl doctor');
  t.match(stdout, /^failed +autologin +manager needs a token/m);
  t.match(stdout, /^ok +sessions .* gdm-autologin, gdm-fingerprint and gdm-smartcard$/m);

  await sh('systemctl start gdm');
  const refusal = await until('a refusal', async () => (await auditMessages('login-refused', 'manager'))[0]);
  t.match(refusal, /through gdm-autologin .*token-skipped/);
  t.notMatch(await sh('loginctl list-sessions'), 'manager');

  // With OpenSC installed, as it is here, a greeter would take this PIV token for a smartcard.
  await plug('contractor');
  await sh('echo >/etc/gdm3/daemon.conf && systemctl restart gdm');
  t.ok(await see('teller', 'greeter'), 'the greeter lists a user with no password');
  await unplug('contractor');
});

step('the teller logs in, and opens a stored secret with no password typed', async (t) => {
  await plug('teller');
  await storeSecret('teller', await sh(asUser('teller', 'pulse-token keyring password')));
  const desktop = await logIn('teller', pickName);
  t.equal(await desktop.sh(LOOK_UP), 'swordfish');
  t.notMatch(readFileSync('/home/teller/.local/share/keyrings/login.keyring', 'latin1'), 'swordfish');
});

workAndStepAway('teller');

step("the lock screen outlasts another's token, an unlock with no token, and a restart", async (t) => {
  const refusals = async (pattern) => (await auditMessages('login-refused', 'teller')).filter((m) => pattern.test(m));
  await unplug('teller');
  await desktops.teller.locks();
  await plug('contractor');
  await liftCurtain('calm-locked');
  await see('belongs to someone else', 'calm-foreign');
  await until('three refusals', async () => (await refusals(/foreign-token/)).length === 3);

  // As gdm-fingerprint does after a match on a laptop's own reader. GDM unlocks in spite of the refusal.
  const stack = readFileSync('/etc/pam.d/gdm-password', 'utf8');
  writeFileSync('/etc/pam.d/gdm-password', stack.replace('@include common-auth', 'auth required pam_permit.so'));
  await until('a refusal in the account phase', async () => (await refusals(/token-skipped/)).length > 0);
  writeFileSync('/etc/pam.d/gdm-password', stack);
  t.equal((await refusals(/foreign-token/)).length, 3);

  await liftCurtain('calm-locked-again');

  await sh('systemctl stop pulse-token');
  await see('service is not running', 'calm-stopped');
  t.equal(await desktops.teller.isLocked(), true);
  await plug('teller');
  await sh('systemctl start pulse-token');
  await desktops.teller.unlocks();
  t.equal(await reaches('teller'), true);
});

step('the contractor switches user, and their keyring is taken over with its old password', async (t) => {
  await sh(`loginctl lock-session ${desktops.teller.id}`);
  const factory = '/org/gnome/DisplayManager/LocalDisplayFactory org.gnome.DisplayManager.LocalDisplayFactory';
  await sh(`busctl call org.gnome.DisplayManager ${factory} CreateTransientDisplay`);
  const desktop = await logIn('contractor', typeName);
  const secret = desktop.run(LOOK_UP);
  await see('no longer matches', 'contractor-takeover');
  await type(`${OLD_PASSWORD}\n`);
  t.match(await secret, { stdout: 'swordfish' });
});

workAndStepAway('contractor');

step("each token ends only its holder's grant", async (t) => {
  t.equal(await reaches('teller'), true);
  await unplug('teller');
  await cutOff('teller');
  t.equal(await reaches('contractor', hosts.internet), true);
  t.equal(await desktops.contractor.isLocked(), false);
});

step('the password that the root key recovers opens the keyring, and the old one no longer does', async (t) => {
  await sh('pulse-token keyring export contractor >/tmp/escrow');
  const recover = 'pulse-token keyring recover /tmp/escrow --desk /lab/desk --passphrase-file /lab/secrets/passphrase';
  const [{ password }] = JSON.parse(await sh(`${recover} --json`));
  await desktops.contractor.lockKeyring();
  const secret = desktops.contractor.run(LOOK_UP);
  await see('Authentication required', 'recovery-prompt');
  await type(`${OLD_PASSWORD}\n`);
  await see('incorrect', 'recovery-old');
  await type(`${password}\n`);
  t.match(await secret, { stdout: 'swordfish' });
});

step("GNOME's own file chooser gives a confined program on Wayland the one file", async (t) => {
  const desktop = desktops.contractor;
  await desktop.startPortal();
  const choose = `imports.gi.versions.Gtk = "3.0"; const { Gtk } = imports.gi; Gtk.init(null);
    const chooser = new Gtk.FileChooserNative(); chooser.run(); print(chooser.get_filename());`;
  const script = 'cat "$(gjs -c "$0")"; cat /home/contractor/other.txt';
  await desktop.sh('cd && echo Dear customer >letter.txt && echo Private >other.txt');
  const confined = ['pulsectl', 'run', '--confine', '--display', 'wayland', '--', 'sh', '-c', script, choose];
  const program = desktop.run(['env', '--chdir=/home/contractor', 'WAYLAND_DISPLAY=wayland-0', ...confined]);
  const ended = program.then(({ stderr }) => Promise.reject(new Error(stderr)));
  await Promise.race([click('Choose a file for', 'chooser'), ended]);
  await press('ctrl', 'l');
  await type('/home/contractor/letter.txt');
  await see('contractor/letter', 'chooser-typed');
  await press('ret');
  t.match(await program, { stdout: /^Dear customer\n$/, stderr: /other.txt: Permission denied/ });
  t.notMatch((await program).stderr, /portal settings/, "GTK was given the desktop's theme");
});

step('logging out ends the grant', async (t) => {
  await desktops.contractor.sh('gnome-session-quit --no-prompt --force');
  await cutOff('contractor', hosts.internet);
  t.same(await auditMessages('logout', 'contractor'), ['contractor logged out']);
});
