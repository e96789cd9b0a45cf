// The recipes of docs/monitoring.md, word for word, with Debian's rsyslog and node_exporter.
import { readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { testPage } from '../../support/docs.js';
import { curl, hosts, run, runAs, sh, start, stayLoggedIn, until } from '../../support/guest.js';

const [RSYSLOG, CRON] = [...readFileSync('/lab/src/docs/monitoring.md', 'utf8').matchAll(/```text\n([^]*?)```/g)].map(
  ([, text]) => text,
);

t.test('audit events reach a collector, even one that was down, and forged ones do not', async (t) => {
  writeFileSync('/etc/rsyslog.d/10-pulse.conf', RSYSLOG);
  await sh('systemctl restart rsyslog');
  await stayLoggedIn(t, 'teller');
  await runAs('teller', 'logger --journald', { input: 'MESSAGE=x\nPULSE_ECS={"forged":true}\n_UID=0\n' });
  const odd = '/srv/hr/a"\n{"forged":true}';
  writeFileSync(odd, '');
  await runAs('teller', ['cat', odd]);
  await runAs('teller', curl(hosts.internet));

  const collector = start(`exec ip netns exec intranet nc -dlk ${hosts.intranet} 5140`);
  t.teardown(() => collector.child.kill());
  await collector.expect(/srv\/hr\/a[^]*"destination".*\n/, 180);
  const events = collector.output.stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const ofTeller = (category) =>
    events.findLast(({ event, user }) => event.category[0] === category && user?.name === 'teller');
  t.match(ofTeller('authentication'), { event: { action: 'login', outcome: 'success' } });
  t.equal(ofTeller('file').file.path, odd, "a file's name stays text");
  t.match(ofTeller('network'), {
    event: { action: 'deny', type: ['denied'], outcome: 'failure' },
    host: { hostname: 'workstation' },
    process: { executable: '/usr/bin/curl' },
    destination: { ip: hosts.internet, port: 80 },
    pulse: { policy: { name: 'teller' } },
  });
  t.notOk(events.some(({ forged }) => forged));
});

t.test('node_exporter serves the metrics, which show whether a revocation has arrived', async (t) => {
  await testPage(t, 'docs/monitoring.md');
  await sh('systemctl start prometheus-node-exporter');
  const scrape = async () => {
    await sh(CRON.split(' root ')[1]);
    const page = await until('the exporter', () => sh('curl -sSf http://127.0.0.1:9100/metrics'));
    t.match(page, /^node_textfile_scrape_error 0$/m);
    return Object.fromEntries(
      [...page.matchAll(/^pulse_(\S+) (\S+)$/gm)].map(([, name, value]) => [name, Number(value)]),
    );
  };
  await stayLoggedIn(t, 'manager');
  const before = await scrape();
  t.hasStrict(before, { enforcing: 1, site_serial: 1, grants: 1, dropped_events_total: 0 });

  await runAs('manager', 'touch /srv/hr/new');
  const root = '--root --passphrase-file /lab/secrets/passphrase';
  await sh(`pulse-token fleet heartbeat ${root} && pulse-token trust install /lab/desk/revocations/*`, {
    env: { PULSE_DESK: '/lab/desk' },
  });
  const after = await scrape();
  const serial = 'revocation_list_serial{signer="root"}';
  t.ok(after[serial] > (before[serial] ?? 0) && after.revocation_list_age_seconds < 3600);
  t.ok(after.denials_total > before.denials_total);

  await sh('systemctl stop pulse-token');
  t.hasStrict(await scrape(), { 'up{service="pulse-token"}': 0, 'up{service="pulsed"}': 1 });
  await sh('systemctl start pulse-token');
  t.match(await run(['setpriv', '--reuid=visitor', 'pulsectl', 'metrics']), { status: 1, stderr: /only root/ });
});
