// The guest runs this file afresh after each boot. The first two arrange the next, and the third judges both.
import { existsSync, mkdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { login, refused, run, sh, until } from '../../support/guest.js';

const results = '/var/tmp/boot';
const system = '/etc/systemd/system';
const services = ['service', 'template', 'own-pam'];
const starters = [...services, 'cron', 'linger'];
const ungoverned = ['visitor', 'visitor-service', 'visitor-template', 'root-service'];
const read = (path: string) => readFileSync(path, 'utf8');

const transient = (setting: string) =>
  run(['systemd-run', '--quiet', '--pipe', '--wait', '-p', setting, 'cat', '/srv/finance/ledger.txt']);

async function reboot() {
  await sh('sync; systemctl reboot --force');
  await sleep(60_000);
  throw new Error('the guest did not reboot');
}

/** Each way of starting early tries a closed file, which needs nothing else to be up. */
async function arrangeEarlyStarters() {
  for (const name of [...starters, ...ungoverned]) {
    writeFileSync(`/lab/try-${name}`, `cat /srv/finance/ledger.txt >${results}/${name} 2>&1`);
  }
  const service = (name: string) => `[Service]\nType=oneshot\nExecStart=sh /lab/try-${name}\n`;
  const units = '/home/teller/.config/systemd/user';
  mkdirSync(`${units}/default.target.wants`, { recursive: true });
  writeFileSync(`${units}/early.service`, service('linger'));
  const early = {
    'early.service': `${service('service')}User=teller\n`,
    'early-template@teller.service': `${service('template')}User=%i\nKillMode=process\n`,
    'early-pam.service': `${service('own-pam')}User=1001\nPAMName=lenient\n`,
    'early-visitor.service': `${service('visitor-service')}User=visitor\n`,
    'early-other@visitor.service': `${service('visitor-template')}User=%i\nKillMode=process\n`,
    'early-root.service': service('root-service'),
  };
  for (const [name, text] of Object.entries(early)) {
    const file = `${system}/${name.replace(/@\w+/, '@')}`;
    writeFileSync(file, text);
    symlinkSync(file, `${system}/multi-user.target.wants/${name}`);
  }
  writeFileSync('/etc/pam.d/lenient', 'account required pam_permit.so\nsession required pam_permit.so\n');
  writeFileSync('/etc/cron.d/early', '@reboot teller sh /lab/try-cron\n@reboot visitor sh /lab/try-visitor\n');
  await sh(`set -e; install -d -m 1777 ${results}; install -D /dev/null /var/lib/systemd/linger/teller
    ln -s ../early.service ${units}/default.target.wants/; chown -R teller: /home/teller`);
}

if (process.env.LAB_BOOT === '1') {
  await arrangeEarlyStarters();
  await reboot();
}

if (process.env.LAB_BOOT === '2') {
  for (const name of [...starters, ...ungoverned]) await until(name, () => read(`${results}/${name}`).endsWith('\n'));
  renameSync(results, `${results}.healthy`);
  await sh(`set -e; ls /run/systemd/system >${results}.healthy/drop-ins; install -d -m 1777 ${results}; cd ${system}
    mkdir pulsed.service.d pulse-token.service.d
    printf '[Service]\\nRestart=no\\n' >pulse-token.service.d/quiet.conf
    printf '[Service]\\nExecStart=\\nExecStart=false\\n' >pulsed.service.d/broken.conf`);
  await reboot();
}

const { default: t } = await import('tap');

t.test("no governed user's process runs before enforcement", async (t) => {
  for (const name of starters) t.match(read(`${results}.healthy/${name}`), /Permission denied/, name);
  for (const name of ungoverned) t.match(read(`${results}.healthy/${name}`), /^Ledger/, name);
  t.notMatch(read(`${results}.healthy/drop-ins`), /^service\.d$/m, 'and a healthy boot changes no service');
});

t.test('when pulsed cannot start, governed users run nothing and everyone else carries on', async (t) => {
  // It has been failing and restarting throughout the boot.
  await sh('systemctl stop pulsed');
  t.equal(await sh('systemctl list-units --all --no-legend --state=bad-setting,error'), '', 'every unit loads');
  for (const name of ungoverned) t.match(await until(name, () => read(`${results}/${name}`)), /^Ledger/, name);
  t.not((await run('systemctl start user@1001.service')).status, 0, "the teller's own systemd does not start");
  t.strictSame(
    starters.filter((name) => existsSync(`${results}/${name}`)),
    [],
    'nor does any service or cron job of theirs',
  );
  const statuses = await sh('systemctl show --value -p ExecMainStatus early early-template@teller early-pam');
  t.strictSame(statuses.split(/\s+/), ['224', '224', '224'], 'it was PAM that refused the services');
  t.match(await transient('User=teller'), { status: 224, stdout: /^$/ }, 'and refuses one that is made later');
  for (const setting of ['User=visitor', 'User=root', 'DynamicUser=yes'])
    t.match(await transient(setting), { status: 0, stdout: /^Ledger/ }, setting);
  t.equal(await sh('systemctl show --value -p PAMName user@1005'), 'systemd-user', 'user managers keep their sessions');

  t.equal((await login('teller')).status, refused);
  t.equal((await login('root')).status, 0, 'root logs in');
  t.equal((await login('visitor')).status, 0, 'and so does the visitor');
});

t.test('once root has mended pulsed, the service runs under its policy', async (t) => {
  await sh(`rm -r ${system}/pulsed.service.d && systemctl daemon-reload && systemctl restart pulsed`);
  t.match(await transient('User=teller'), { status: 1, stderr: /ledger.txt: Permission denied/ });
  await until('the services to be as they were', async () => !(await sh('systemctl show --value -p PAMName early')));
});

t.test('and once root has switched PULSE off, it runs free', async (t) => {
  await sh('rm /run/pulsed/enforcing && systemctl start pulse-failsafe');
  t.equal((await transient('User=teller')).status, 224);
  await sh('pulsectl setup --undo');
  t.match(await transient('User=teller'), { status: 0, stdout: /^Ledger/ });
});
