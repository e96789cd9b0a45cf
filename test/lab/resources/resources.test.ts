import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { testPage } from '../../support/docs.js';
import { asUser, hosts, run, runAs, sh, start, until } from '../../support/guest.js';
import { reaches, startPulsed } from '../../support/workstation.js';

const INTRANET = 'nsenter --net=/run/netns/intranet';
const SITE = {
  resources: {
    'floor-printer': { addresses: [hosts.printer], queues: ['floor'] },
    'finance-share': { paths: ['/mnt/finance'] },
    'file-server': { addresses: [hosts.hr] },
  },
};
const denied = { status: 1, stderr: /Permission denied/ };

t.test('the resources of a bank', { timeout: 900_000 }, async (t) => {
  const printer = start(`exec ${INTRANET} nc -dlk ${hosts.printer} 9100`);
  t.teardown(() => printer.child.kill());
  // cups-daemon comes with no backend. This one sends the job to port 9100, as CUPS's own does.
  const backend = `#!/bin/sh\n[ $# -gt 0 ] || exit 0\ncat \${6:--} | socat -u - TCP:${hosts.printer}:9100\n`;
  mkdirSync('/usr/lib/cups/backend', { recursive: true });
  writeFileSync('/usr/lib/cups/backend/socket', backend, { mode: 0o755 });
  await sh(
    `systemctl start cups && for queue in floor lobby; do lpadmin -p $queue -E -v socket://${hosts.printer}; done`,
  );
  const pulsed = await startPulsed(t, SITE);
  await pulsed.grant('teller', [
    { allow: 'connect', to: ['intranet', 'floor-printer'] },
    { allow: 'read', paths: 'finance-share' },
  ]);
  await pulsed.grant('contractor', [{ allow: 'connect', to: ['internet', 'loopback'] }]);

  await t.test('lp obeys the policy', async (t) => {
    const print = (user, text, ...flags) =>
      runAs(user, ['setsid', '-w', 'lp', '-d', 'floor', ...flags], { input: `${text}\n` });
    const refused = { status: 1, stderr: /Not allowed to print/ };
    await until(
      'the queue to follow',
      async () =>
        /denied:\s+contractor/.test(await sh('lpstat -l -p floor')) && !/teller/.test(await sh('lpstat -l -p floor')),
    );
    t.match(await print('contractor', 'secret'), refused);
    t.match(await print('contractor', 'secret', '-U', 'teller'), { status: 1 }, 'nor under a borrowed name');
    t.match(await print('contractor', 'secret', '-U', 'teller', '-h', 'localhost:631'), { status: 1 }, 'nor over TCP');
    t.equal(await reaches('contractor', hosts.printer), false, 'nor directly');
    for (const user of ['teller', 'visitor']) {
      t.match(await print(user, `from ${user}`), { status: 0 });
      await printer.expect(new RegExp(`from ${user}`));
    }
    t.match(await runAs('contractor', 'echo open | lp -d lobby'), { status: 0 }, 'a queue in no resource is open');
    await testPage(t, 'docs/resources.md', { sections: ['Printers'] });

    await pulsed.grant('manager', [{ allow: 'connect', to: 'floor-printer' }]);
    await until('the grant to reach CUPS', async () => (await print('manager', 'granted')).status === 0);
    await pulsed.end('manager');
    await until('its end to reach CUPS', async () => /manager/.test(await sh('lpstat -l -p floor')));
    t.match(await print('manager', 'secret'), refused);
    t.notMatch(printer.output.stdout, /secret/);
  });

  await t.test('two users share one NFS mount, made after their logins', async (t) => {
    // The server shares this kernel. Squashing keeps its threads, and so its sockets, from taking a governed uid.
    await sh(`mkdir -p /export /mnt/finance && mount -t tmpfs -o mode=777 none /export && echo ledger >/export/ledger && chmod 666 /export/ledger
      modprobe nfsd && ${INTRANET} unshare --mount sh -ec 'mount -t nfsd nfsd /proc/fs/nfsd
        exportfs -o rw,fsid=0,insecure,no_subtree_check,all_squash 10.20.0.0/16:/export
        rpc.mountd -N 3 </dev/null >/dev/null 2>&1; rpc.nfsd -N 3 -G 10 -L 10 2'
      mount -t nfs4 ${hosts.hr}:/ /mnt/finance`);
    t.teardown(() => sh('umount /mnt/finance'));
    t.match(await runAs('teller', 'cat /mnt/finance/ledger'), { status: 0, stdout: 'ledger' });
    t.match(await runAs('contractor', 'cat /mnt/finance/ledger'), denied, 'although it is in the page cache');
    t.match(await runAs('teller', 'touch /mnt/finance/new'), denied);
    t.match(await runAs('visitor', 'touch /mnt/finance/control'), { status: 0 });
    t.equal(await sh('ls /export'), 'control\nledger');

    // A direct client: the null procedure of NFS version 4, which any server answers.
    const call = Buffer.from('80000028000000070000000000000002000186a300000004'.padEnd(88, '0'), 'hex');
    const direct = (user) =>
      runAs(user, `socat -t 20 - TCP:${hosts.hr}:2049,shut-none,readbytes=28 | wc -c`, { input: call });
    t.match(await direct('visitor'), { stdout: /^28/ });
    t.match(await direct('teller'), { stdout: /^0/, stderr: /Operation not permitted/ });

    await sh(`umount /mnt/finance && mount -t nfs4 ${hosts.hr}:/ /mnt/finance`, { seconds: 90 });
    t.match(await runAs('contractor', 'cat /mnt/finance/ledger'), denied, 'when mounted again');
    t.match(await runAs('teller', 'cat /mnt/finance/ledger'), { status: 0, stdout: 'ledger' });
  });

  await t.test('host names follow the resolver, and a failure opens nothing', async (t) => {
    const original = readFileSync('/etc/hosts', 'utf8');
    appendFileSync('/etc/hosts', `${hosts.intranet} vault.bank.example\n`);
    const signed = await pulsed.bank.signSite({
      serial: 2,
      resources: { ...SITE.resources, vault: { addresses: ['vault.bank.example'] } },
    });
    await pulsed.root.call('site.install', { signed: Buffer.from(signed).toString('base64') });
    await until('the name to resolve', () => reaches('teller', hosts.intranet6));
    t.equal(await reaches('teller', hosts.intranet), false);

    writeFileSync('/etc/hosts', `${original}${hosts.intranet6} vault.bank.example\n`);
    await until('the move', () => reaches('teller', hosts.intranet));
    t.equal(await reaches('teller', hosts.intranet6), false);

    writeFileSync('/etc/hosts', original);
    await sh('systemctl restart pulsed');
    await pulsed.grant('teller', [{ allow: 'connect', to: ['intranet', 'www.example.com'] }]);
    t.strictSame([await reaches('teller', hosts.intranet6), await reaches('teller', hosts.intranet)], [false, true]);
    await until('a name from DNS', () => reaches('teller', hosts.internet));
    t.equal(await reaches('manager', hosts.internet), false, "one user's name grants another nothing");
  });

  await t.test("a local proxy lends its reach, until root's rule binds it", async (t) => {
    const relay = start(asUser('proxy', ['socat', 'TCP-LISTEN:3128,bind=127.0.0.1,fork', `TCP:${hosts.internet}:80`]));
    t.teardown(() => relay.child.kill());
    const viaRelay = async (user) => (await runAs(user, 'curl -s http://127.0.0.1:3128/')).stdout;
    await pulsed.grant('manager', [{ allow: 'connect', to: 'loopback' }]);
    t.match(await until('the relay', () => viaRelay('manager')), /internet/);
    t.equal(await viaRelay('teller'), '', 'its port needs a rule');
    await testPage(t, 'docs/resources.md', { sections: ['Resolvers and proxies'] });
    t.equal(await viaRelay('manager'), '');
    t.equal((await run('pulsectl rules clear')).status, 0);
  });
});
