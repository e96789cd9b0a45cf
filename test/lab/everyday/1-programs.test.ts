// Debian's own programs under the example bank's policies. Each allowed task is quiet, and its twin is denied once.
import { appendFileSync } from 'node:fs';
import t from 'tap';
import { asUser, curl, hosts, requestsAt, sh, start, stayLoggedIn } from '../../support/guest.js';
import { isDeniedOnce, isQuiet } from '../../support/denials.js';

t.test("a teller's network tools", async (t) => {
  await stayLoggedIn(t, 'teller');
  const addresses = [hosts.internet, hosts.internet6, hosts.hr, hosts.intranet6, hosts.intranet];
  appendFileSync('/etc/hosts', addresses.map((address) => `${address} many.example\n`).join(''));
  await isQuiet(t, 'teller', 'getent ahosts many.example', hosts.internet);

  for (const [allowed, forbidden] of [
    [hosts.intranet, hosts.internet],
    [hosts.intranet6, hosts.internet6],
  ]) {
    await isQuiet(t, 'teller', `ping -c 1 -W 30 ${allowed}`, '1 received');
    await isDeniedOnce(
      t,
      'teller',
      `ping -c 1 -W 1 ${forbidden}`,
      `${forbidden}/icmp`,
      /ping to connect to .* over ICMP/,
    );
    await isQuiet(t, 'teller', `traceroute -n -q 1 -m 1 -w 30 ${allowed}`, ` 1  ${allowed}`);
    await isQuiet(t, 'teller', `tracepath -n ${allowed}`, 'reached');
  }
  const raw = 'python3 -c "import socket; socket.socket(socket.AF_INET, socket.SOCK_RAW, 1)"';
  await isDeniedOnce(t, 'teller', raw, 'inet/raw/icmp', /would bypass every rule about addresses/);

  await sh('install -D -m 644 /etc/hostname /srv/tftp/file');
  const options = ['--no-daemon', '--port=0', '--enable-tftp', '--tftp-root=/srv/tftp'];
  const server = start(['ip', 'netns', 'exec', 'intranet', 'dnsmasq', ...options]);
  t.teardown(() => server.child.kill());
  await server.expect(/TFTP root/);
  await isQuiet(t, 'teller', `curl -sS tftp://${hosts.intranet}/file`, await sh('cat /etc/hostname'));
  await isDeniedOnce(t, 'teller', `curl -sS -m 5 tftp://${hosts.hr}/file`, `${hosts.hr}:69/udp`, /resource hr-server/);
});

t.test('a rule for git and its children stops the helper that connects', async (t) => {
  await stayLoggedIn(t, 'teller');
  const load = (children) => {
    const rule = `{ deny: connect, to: intranet, program: /usr/bin/git, children: ${children} }`;
    return sh(
      asUser(
        'teller',
        `cd && echo '{ version: 1, name: git, rules: [${rule}] }' >git.yaml && pulsectl rules load git.yaml`,
      ),
    );
  };
  const fetch = `git ls-remote http://${hosts.intranet}/ledger.git`;
  await load(false);
  await isQuiet(t, 'teller', `${fetch} || true`);
  t.match(requestsAt(hosts.intranet).at(-1), '/ledger.git', 'the rule for git alone stops nothing');
  await load(true);
  t.teardown(() => sh(asUser('teller', 'pulsectl rules clear')));
  const reason = /git-remote-http to connect .*\/usr\/bin\/git and all that it starts may not .* That rule is your own/;
  await isDeniedOnce(t, 'teller', fetch, `${hosts.intranet}:80/tcp`, reason);
  await isQuiet(t, 'teller', curl(hosts.intranet), 'Hello');
});

t.test('the trash', async (t) => {
  await stayLoggedIn(t, 'manager');
  await sh('install -d -m 777 /srv/finance/drafts /srv/hr/drafts && touch /srv/{finance,hr}/drafts/old.txt');
  await isQuiet(t, 'manager', 'gio trash /srv/finance/drafts/old.txt && ls ~/.local/share/Trash/files', 'old.txt');
  const twin = '/srv/hr/drafts/old.txt';
  await isDeniedOnce(t, 'manager', `rm -f ${twin}`, twin, /rm to change .* resource hr-share/);
});

t.test('a confined viewer stays the handler of its file type', async (t) => {
  await sh(`cd /usr/share/applications &&
    printf '[Desktop Entry]\\nType=Application\\nName=Viewer\\nExec=cat %%f\\nMimeType=application/x-report;\\n' >viewer.desktop &&
    update-desktop-database`);
  const handler = /Default application .*: viewer.desktop/;
  await isQuiet(t, 'teller', 'pulsectl menu add viewer --confine && gio mime application/x-report', handler);
  await isQuiet(t, 'teller', 'pulsectl menu remove viewer && gio mime application/x-report', handler);
});
