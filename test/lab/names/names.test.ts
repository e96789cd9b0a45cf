// Patterns and look-ups under the real pulsed, with glibc, musl, dig, systemd-resolved and nscd.
import { readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { asUser, auditMessages, curl, hosts, run, runAs, sh, start, until } from '../../support/guest.js';
import { reaches, startPulsed } from '../../support/workstation.js';
import { hasLeft, publish, SITE, startServers, TELLER } from './support.js';

await sh(`tar -xf /lab/job/packages/files.tar -C / --keep-directory-symlink --no-overwrite-dir
  musl-gcc -x c -o /usr/local/bin/musl-resolve /lab/src/test/lab/names/resolve.musl`);
await startServers();
const useServers = (...servers) =>
  writeFileSync(
    '/etc/resolv.conf',
    `${servers.map((each) => `nameserver ${each}\n`).join('')}options timeout:15 attempts:1\n`,
  );
useServers(hosts.dns);
// A socket that was connected to the server before anything was intercepted.
const early = start(
  asUser('teller', ['bash', '-c', `exec 3<>/dev/udp/${hosts.dns}/53; echo ready; read -r; echo x >&3 || echo refused`]),
);
await early.expect(/ready/);

const pulsed = await startPulsed(t, SITE);
const CONTRACTOR = [{ allow: ['connect'], to: ['internet', 'loopback'] }];
const grantAll = async () => {
  await pulsed.grant('teller', TELLER);
  await pulsed.grant('contractor', CONTRACTOR);
};
await grantAll();

const first = async (user, command) => (await runAs(user, command)).stdout.trim().split(/\s/)[0];
const glibc = (user, name) => first(user, ['getent', 'ahostsv4', name]);
const musl = (user, name) => first(user, ['musl-resolve', name]);
const dig = (options) => (user, name) =>
  first(user, `dig +short +time=15 +tries=1 ${options} ${name} | grep -v '^;' | tail -1`);
const fetches = async (user, name) => (await runAs(user, curl(name))).status === 0;

let count = 0;
/** An allowed name resolves, and a forbidden one neither resolves nor leaves. */
async function obeys(t, how, resolve) {
  const secret = `secret-${++count}.evil.example`;
  const found = [await resolve('teller', 'api.rates.example'), await resolve('teller', secret), hasLeft(secret)];
  t.strictSame(found, [hosts.internet, '', false], how);
}

t.test('a pattern opens an address for the person who looked it up', async (t) => {
  await pulsed.grant('manager', TELLER);
  t.notOk(await reaches('teller', hosts.internet));
  t.ok(await fetches('teller', 'api.rates.example'), 'through a CNAME, at the first try');
  t.strictSame([await reaches('teller', hosts.internet), await reaches('manager', hosts.internet)], [true, false]);

  await publish(`${hosts.internet6} edge.cdn.example\n${hosts.hr} hr.rates.example\n${hosts.printer} in.rates.example`);
  await until(
    'the name to move',
    async () => (await first('root', ['getent', 'hosts', 'api.rates.example'])) === hosts.internet6,
  );
  t.ok(await fetches('teller', 'api.rates.example'), 'a name that moves works at once');
  await pulsed.grant('manager', [{ allow: ['connect'], to: ['*.rates.example'] }]);
  t.strictSame(
    [await glibc('manager', 'hr.rates.example'), await fetches('manager', 'hr.rates.example')],
    [hosts.hr, false],
  );
  t.notOk(await fetches('manager', 'in.rates.example'), 'an outside name opens nothing inside');
  await publish(`${hosts.internet} edge.cdn.example`);

  await pulsed.grant('manager', [{ allow: ['connect'], to: ['www.example.com'], ports: [7] }]);
  t.notOk(await fetches('manager', 'www.example.com'));
  t.match(
    (await auditMessages('deny', 'manager')).join('\n'),
    `curl to connect to www.example.com:80 (${hosts.internet})`,
  );
  t.match(
    (await runAs('manager', 'echo hello | nc -N www.example.com 7')).stdout,
    /hello/,
    'a plain name works the same way',
  );

  await pulsed.end('teller');
  await pulsed.grant('teller', TELLER);
  t.notOk(await reaches('teller', hosts.internet), 'the address closed with the grant');
});

t.test('no other query leaves', async (t) => {
  await obeys(t, 'glibc', glibc);
  await obeys(t, 'musl', musl);
  await obeys(t, 'TCP', dig('+tcp'));
  await obeys(t, 'UDP over IPv6', dig(`@${hosts.intranet6}`));
  await obeys(t, 'TCP over IPv6', dig(`+tcp @${hosts.intranet6}`));
  await obeys(t, 'a server on the internet, at an address that is open', dig(`@${hosts.internet}`));
  useServers(hosts.intranet6, hosts.dns);
  await obeys(t, 'musl, with servers of both families', musl);
  useServers(hosts.dns);
  t.match((await auditMessages('deny', 'teller')).join('\n'), 'Did not allow a look-up of secret-1.evil.example.');

  early.child.stdin.write('\n');
  t.match((await early.result).stdout, /refused/, 'nor on a socket that was connected earlier');
  await sh('modprobe dns_resolver');
  const byKernel = (user, name) => runAs(user, `keyctl request2 dns_resolver ${name} ipv4 @t`);
  t.match(
    [await byKernel('teller', 'key.evil.example'), hasLeft('key.evil.example')],
    [{ stderr: /not permitted/ }, false],
    "nor by the kernel's helper",
  );
  await byKernel('visitor', 'key.visitor.example');
  t.ok(hasLeft('key.visitor.example'), 'which serves the ungoverned');
  const rules = "echo '{version: 1, name: a, rules: [{deny: connect, to: own.evil.example}]}' | pulsectl rules load -";
  t.match(await runAs('teller', rules), { status: 0 });
  t.notOk(hasLeft('own.evil.example'), "nor as a name in the person's own rule");

  t.strictSame([await glibc('contractor', 'printer.bank.example'), hasLeft('printer.bank.example')], ['', false]);
  t.equal(await glibc('contractor', 'www.example.com'), hosts.internet);
  t.strictSame(
    [await glibc('teller', 'printer.bank.example'), await glibc('teller', 'hr.bank.example')],
    [hosts.printer, ''],
  );
  t.ok(hasLeft('printer.bank.example'));
  t.strictSame(
    [await glibc('officer', 'www.example.com'), await glibc('visitor', 'hr.bank.example')],
    ['', hosts.hr],
    'with no token, and ungoverned',
  );
  t.match((await auditMessages('deny', 'officer')).join(), 'a look-up of www.example.com');
});

t.test("nobody can use another's resolver", async (t) => {
  await pulsed.grant('manager', [{ allow: ['connect'], to: ['loopback'] }]);
  const ports = (await sh("ss -Hlnup src 127.0.0.1 | grep node | grep -oP ':\\K6\\d{4}'")).trim().split('\n');
  t.ok(ports.length >= 3);
  const tries = ports.flatMap((port) =>
    ['', '+tcp'].map((tcp) => `dig +time=1 +tries=1 ${tcp} -p ${port} @127.0.0.1 borrowed.example &`),
  );
  t.notMatch((await runAs('manager', `${tries.join(' ')} wait`)).stdout, /status:/);
  t.notOk(hasLeft('borrowed.example'));
});

t.test('systemd-resolved and nscd', async (t) => {
  const nsswitch = readFileSync('/etc/nsswitch.conf', 'utf8');
  t.teardown(async () => {
    await run('systemctl stop systemd-resolved nscd');
    writeFileSync('/etc/nsswitch.conf', nsswitch);
    useServers(hosts.dns);
  });
  await sh(`set -e; systemd-sysusers; systemctl daemon-reload; systemctl reload dbus
    printf '[Resolve]\\nDNS=${hosts.dns}\\nLLMNR=no\\nMulticastDNS=no\\n' >/etc/systemd/resolved.conf
    systemctl start systemd-resolved; sed -i 's/^hosts:.*/hosts: files resolve [!UNAVAIL=return] dns/' /etc/nsswitch.conf`);
  useServers('127.0.0.53');
  await obeys(t, 'nss-resolve', glibc);
  await obeys(t, 'its stub', dig(''));
  const overBus = (user, name) => runAs(user, ['resolvectl', 'query', name]);
  t.match(
    [await overBus('teller', 'bus.evil.example'), hasLeft('bus.evil.example')],
    [{ stderr: /denied|Rejected/i }, false],
    'D-Bus',
  );
  t.match((await overBus('visitor', 'www.example.com')).stdout, hosts.internet);

  writeFileSync('/etc/nsswitch.conf', nsswitch);
  useServers(hosts.dns);
  await sh('mkdir -p /var/cache/nscd /run/nscd; systemctl start nscd');
  t.equal(await glibc('visitor', 'lasting.bank.example'), hosts.printer);
  t.match(
    await sh('nscd -g'),
    /hosts cache:[^]*? [1-9]\d* +current number of cached values[^]*services cache/,
    'nscd serves the ungoverned',
  );
  await obeys(t, 'nscd', glibc);
  t.equal(await glibc('contractor', 'lasting.bank.example'), '', 'and its cache tells a contractor nothing');
});

t.test('an address stays open for its TTL and the grace, and while it is in use', async (t) => {
  await publish(`${hosts.internet} edge.cdn.example\n${hosts.internet6} idle.rates.example`);
  await until('the name', () => first('teller', ['getent', 'hosts', 'idle.rates.example']));
  const talk = start(asUser('teller', ['nc', 'api.rates.example', '7']));
  const echoes = (word) => (talk.child.stdin.write(`${word}\n`), talk.expect(new RegExp(word), 30));
  await echoes('before');
  const pings = async () => (await runAs('teller', ['ping', '-nc1', '-W5', hosts.internet6])).status === 0;
  await sh('echo 0 2147483647 >/proc/sys/net/ipv4/ping_group_range');
  t.ok(await pings());
  // A connection that closed within the last minute counts as use.
  await run(`ss -K dst [${hosts.internet6}]; date -s '+6 minutes'`);
  await until('the idle address to close', async () => (await sh("date -s '+1 minute'"), !(await pings())), 120);
  t.ok(await echoes('after'), 'the connection goes on');
  talk.child.kill();
});

t.test('it fails closed', async (t) => {
  await sh('systemctl stop pulsed');
  t.strictSame([await glibc('contractor', 'stopped.example'), hasLeft('stopped.example')], ['', false]);
  t.equal(await glibc('visitor', 'www.example.com'), hosts.internet);
  await sh('systemctl start pulsed');
  await until('the connection', () => grantAll().then(() => true));
  await obeys(t, 'and works again after a restart', glibc);
});

t.test('a site that drops the key is as before', async (t) => {
  const attached = async () => (await sh('bpftool cgroup show /sys/fs/cgroup')).match(/dns_/g)?.length ?? 0;
  t.equal(await attached(), 9);
  await pulsed.grant('teller', [{ allow: ['connect'], to: ['intranet'] }]);
  const signed = Buffer.from(await pulsed.bank.signSite({ serial: 2, dns: undefined })).toString('base64');
  await pulsed.root.call('site.install', { signed });
  await until('the programs to be detached', async () => (await attached()) === 0);
  t.equal(await glibc('teller', 'www.example.com'), hosts.internet);
  await pulsed.grant('teller', TELLER);
  t.ok(await fetches('teller', 'api.rates.example'), 'where a pattern still works');
});
