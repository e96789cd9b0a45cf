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
const DOMAIN_USERS = { 'alice@bank.example': 1101, 'BANK\\bob': 1102, 'a-name-of-more-than-thirty-two-bytes': 1103 };
const IPPTOOL = 'setsid -w ipptool -t';
const CUPS = 'ipp://%2Frun%2Fcups%2Fcups.sock/';
const PRINT_JOB = `{
  OPERATION Print-Job
  GROUP operation
  ATTR charset attributes-charset utf-8
  ATTR language attributes-natural-language en
  ATTR uri printer-uri ipp://localhost/printers/floor
  FILE $filename
  STATUS successful-ok
}`;
const TEMPORARY_QUEUE = `{
  OPERATION CUPS-Create-Local-Printer
  GROUP operation
  ATTR charset attributes-charset utf-8
  ATTR language attributes-natural-language en
  ATTR uri printer-uri ipp://localhost/
  GROUP printer
  ATTR name printer-name temporary
  ATTR uri device-uri ipp://${hosts.printer}:9100/ipp/print
  STATUS successful-ok
}`;
const denied = { status: 1, stderr: /Permission denied/ };

t.test('the resources of a bank', { timeout: 900_000 }, async (t) => {
  const printer = start(`exec ${INTRANET} nc -dlk ${hosts.printer} 9100`);
  t.teardown(() => printer.child.kill());
  // cups-daemon comes with no backend. This one sends the job to port 9100, as CUPS's own does.
  const backend = `#!/bin/sh\n[ $# -gt 0 ] || exit 0\ncat \${6:--} | socat -u - TCP:${hosts.printer}:9100\n`;
  mkdirSync('/usr/lib/cups/backend', { recursive: true });
  writeFileSync('/usr/lib/cups/backend/socket', backend, { mode: 0o755 });
  await sh(`set -e; systemctl start cups
    for queue in floor second; do lpadmin -p $queue -E -v socket://${hosts.printer}; done
    lpadmin -p lobby -E -v socket://${hosts.intranet}; lpadmin -p second -c pool; lpadmin -p pool -E`);
  for (const [user, uid] of Object.entries(DOMAIN_USERS))
    appendFileSync('/etc/passwd', `${user}:x:${uid}:2000::/:/bin/sh\n`);
  const stockConfiguration = readFileSync('/etc/cups/cupsd.conf', 'utf8');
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
    await until('the queue to follow', async () => {
      const listing = await sh('lpstat -l -p floor');
      if (/denied:[^]*contractor/.test(listing) && !/teller/.test(listing)) return true;
      throw new Error(`${listing}\n${(await pulsed.root.call('status', {})).problems}`);
    });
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

    await t.test('whatever the name, queue or class', async (t) => {
      writeFileSync('/tmp/print.test', PRINT_JOB);
      for (const [user, uid] of Object.entries(DOMAIN_USERS)) {
        const ids = `setpriv --reuid=${uid} --regid=2000 --clear-groups`;
        const send = (text: string) =>
          run(`echo ${text} >/tmp/job && ${ids} ${IPPTOOL} -f /tmp/job ${CUPS}printers/floor /tmp/print.test`);
        t.match(await run(`echo secret | ${ids} setsid -w lp -d floor`), refused, user);
        t.match(await send('secret'), { status: 1, stdout: /Not allowed to print/ }, 'nor with Print-Job');
        await pulsed.grant(user, [{ allow: 'connect', to: 'floor-printer' }]);
        await until(`${user} to print with a grant`, async () => (await send(`from ${uid}`)).status === 0);
        await printer.expect(new RegExp(`from ${uid}`));
        await pulsed.end(user);
      }
      for (const queue of ['second', 'pool']) {
        t.match(await runAs('contractor', `echo secret | setsid -w lp -d ${queue}`), refused, queue);
        t.match(await runAs('teller', `echo through ${queue} | setsid -w lp -d ${queue}`), { status: 0 });
        await printer.expect(new RegExp(`through ${queue}`));
      }
    });

    await t.test('nor by moving a job, or through a temporary queue', async (t) => {
      const hold = async (user, text) =>
        /lobby-\d+/.exec((await runAs(user, `echo ${text} | lp -H hold -d lobby`)).stdout)[0];
      const move = await runAs('contractor', `setsid -w /usr/sbin/lpmove ${await hold('contractor', 'secret')} floor`);
      t.match(move, { status: 1, stderr: /Forbidden|Unauthorized/ });
      t.match(await run(`lpmove ${await hold('visitor', 'moved')} floor`), { status: 0 }, 'root moves a job');

      writeFileSync('/tmp/temporary.test', TEMPORARY_QUEUE);
      const ipptool = `${IPPTOOL} ${CUPS} /tmp/temporary.test`;
      for (const command of [ipptool, ipptool.replace(CUPS, 'ipp://localhost/')])
        t.match(await runAs('contractor', command), { status: 1, stdout: /forbidden|not-authenticated|Unauthorized/i });
      t.notMatch(await sh('lpstat -v'), /temporary/);
      t.notMatch(printer.output.stdout, /POST/, 'cupsd did not connect to the printer');
      t.match(await run(ipptool), { status: 0 }, 'root makes one');
      await printer.expect(/POST \/ipp\/print/);
    });
    t.notMatch(printer.output.stdout, /secret/);
    t.strictSame((await pulsed.root.call('status', {})).problems, []);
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

  await t.test('an unload hands CUPS back as it was', async (t) => {
    await pulsed.root.call('unload', {});
    await until('cupsd.conf', () => readFileSync('/etc/cups/cupsd.conf', 'utf8') === stockConfiguration);
    t.match(await until('cupsd', () => sh('lpstat -l -p floor')), /Users allowed:\s+\(all\)/);
  });
});
