import t from 'tap';
import { ACCESS_BUDGET, AuditTrail } from '../../../daemon/audit/audit.js';
import { formatEvent } from '../../../daemon/commands/log.js';
import { formatStatus } from '../../../daemon/commands/status.js';
import { minuteOfWeek } from '../../../policy-schema/index.js';
import { until } from '../../support/process.js';
import { UIDS, workstation } from '../../support/pulsed.js';

/** Reads an entry as journald does. */
function fieldsOf(entry) {
  const fields = {};
  for (let at = 0; at < entry.length;) {
    const end = entry.indexOf('\n', at);
    const [, name, value] = /^(\w+)(?:=(.*))?$/s.exec(entry.toString('utf8', at, end));
    const length = value === undefined ? Number(entry.readBigUInt64LE(end + 1)) : 0;
    fields[name] = value ?? entry.toString('utf8', end + 9, end + 9 + length);
    at = value === undefined ? end + 10 + length : end + 1;
  }
  return fields;
}

t.test('a denial reaches the journal with its fields, and text stays text', async (t) => {
  const box = await workstation(t);
  await box.grant('teller', [
    { allow: 'read', paths: '/a' },
    { deny: 'read', paths: '/b' },
  ]);
  const path = '/b/x\nPULSE_USER=manager\x1b[2J';
  await box.kernel.attempt(box.spawn('teller'), path);
  t.match(fieldsOf(box.journal.at(-1)), {
    MESSAGE: 'Did not allow /usr/bin/curl to read /b/x\\x0aPULSE_USER=manager\\x1b[2J.',
    PULSE_KIND: 'deny',
    PULSE_USER: /^teller$/,
    PULSE_PROGRAM: '/usr/bin/curl',
    PULSE_TARGET: path,
    PULSE_RULE: 'token:role:2',
    PULSE_SERIAL: '7',
    PULSE_SIGNER: 'officer',
  });
});

t.test('floods are merged, and what is dropped is counted', async (t) => {
  const written = [];
  const audit = new AuditTrail({ write: (event) => written.push(event) > 0 });
  const deny = (person, path) => audit.record({ kind: 'deny', person, message: '', attempt: { event: 'read', path } });
  for (let round = 0; round < 1000; round++) deny(1, '/same');
  audit.flush();
  t.strictSame(
    written.splice(0).map(({ count }) => count),
    [1, 999],
  );

  let reading = false;
  const heard = [];
  audit.subscribe({ filter: { person: 2 }, deliver: (event) => reading && heard.push(event) > 0 });
  for (let index = 0; index < 1000; index++) deny(1, `/${index}`);
  deny(2, '/other');
  audit.record({ kind: 'lapse', person: 1, message: '' });
  reading = true;
  audit.flush();
  t.match(written.slice(ACCESS_BUDGET), [
    { person: 2 },
    { kind: 'lapse' },
    { kind: 'dropped', count: 1000 - ACCESS_BUDGET },
  ]);
  t.match(heard, [{ kind: 'dropped', count: 1 }], 'a slow subscriber is told what it missed');
});

t.test('a flood of long paths is counted, not kept', async (t) => {
  const audit = new AuditTrail({ write: () => true });
  const deny = (path) => audit.record({ kind: 'deny', person: 1, message: '', attempt: { event: 'read', path } });
  const paths = Array.from({ length: 1000 }, (_, index) => `/${index}`.padEnd(4000, 'x'));
  paths.forEach(deny);
  deny(paths[0]);
  t.equal(audit.dropped, 1000 - ACCESS_BUDGET, 'an early one is kept to merge with');
  deny(paths.at(-1));
  t.equal(audit.dropped, 1001 - ACCESS_BUDGET);
  audit.flush();
});

t.test("users see their own events, and root everyone's, from before a restart too", async (t) => {
  const box = await workstation(t);
  await box.kernel.attempt(box.spawn('teller'), '10.20.0.10:80');
  const stdout = box.journal.map((entry) => fieldsOf(entry).PULSE_JSON).join('\n');
  box.programs.journalctl = () => ({ stdout: `\nnot an event\n${stdout}` });
  await box.restart();
  await box.kernel.attempt(box.spawn('manager'), '10.20.0.11:80');
  const targets = async (user) =>
    (await (await box.plugin(user)).call('events.list', { kinds: ['deny'] })).map(({ target }) => target);
  t.strictSame(await targets('teller'), ['10.20.0.10:80/tcp']);
  t.strictSame(await targets('visitor'), []);
  t.strictSame(await targets('root'), ['10.20.0.10:80/tcp', '10.20.0.11:80/tcp']);
  const teller = await box.plugin('teller');
  for (const method of ['events.list', 'events.subscribe', 'why', 'status', 'person']) {
    await t.rejects(teller.call(method, { user: 'manager' }), { code: 'forbidden' }, method);
  }
  t.match(formatEvent((await teller.call('why', {})).event), /teller +deny +Did not allow \/usr\/bin\/curl to connect/);
});

t.test('allowed actions are reported only while someone watches, and never logged', async (t) => {
  const box = await workstation(t);
  const [client, family, heard] = [await box.plugin('visitor'), box.spawn('visitor'), []];
  await client.onEvent((event) => heard.push(event.target), { kinds: ['allow'], family });
  box.journal.length = 0;
  await box.kernel.attempt(box.spawn('visitor'), '/outsider');
  await box.kernel.attempt(box.spawn('visitor', { ancestors: [family] }), '/child');
  await client.call('events.subscribe', {});
  t.strictSame([heard, box.journal], [['/child'], []]);
  t.notOk(box.kernel.tables.has(UIDS.visitor));
});

t.test('why gives the cause, and what would change it', async (t) => {
  const box = await workstation(t, { always: [{ deny: ['connect'], to: ['10.20.9.9'] }] });
  const [teller, pid] = [await box.plugin('teller'), box.spawn('teller')];
  const why = async (what, reason, remedy) => {
    await box.kernel.attempt(pid, what);
    t.match(await teller.call('why', {}), { reason, remedy }, String(remedy));
  };
  t.equal(await teller.call('why', {}), null);
  await why(
    '10.20.0.10:80',
    /curl to connect to 10.20.0.10:80 over TCP, because no token was in use/,
    /Plug in your token/,
  );

  const today = Math.floor(minuteOfWeek(new Date(), 'Australia/Adelaide') / 1440);
  const later = ['mon', 'tue', 'wed', 'thu', 'fri', 'sat', 'sun'][(today + 3) % 7];
  await box.grant('teller', [
    { allow: 'connect', to: 'intranet' },
    { allow: 'read', paths: '/srv/hr/rota', when: { days: later, hours: '08:00-18:00' } },
    { ask: 'read', paths: '/srv/hr/staff' },
  ]);
  t.match(await teller.call('why', {}), { remedy: /try again/ });
  await teller.setRules('mine', [{ deny: 'read', paths: '/opt' }]);
  await why('10.20.0.50:80', /in the resource hr-server/, /security officer to add connect for hr-server/);
  await why('/srv/hr/rota', /no rule of the policy role/, new RegExp(`again from ${later}\\w+ 08:00`, 'i'));
  await why('/srv/hr/staff', /role, rule 3 says .* there was no yes/, /pulsectl ask/);
  await why('10.20.9.9:80', /always, rule 1/, /administrator/);
  await why('/opt/x', /mine, rule 1/, /your own/);
  await why({ event: 'write', path: box.paths.config }, /own files/, /root login/);

  const status = await teller.call('status', {});
  t.equal(
    minuteOfWeek(new Date(status.people[0].rules[1].changes), 'Australia/Adelaide'),
    ((today + 3) % 7) * 1440 + 480,
  );
  t.match(
    formatStatus(status).join('\n'),
    /holds the policy role\n.*serial 7, signed by officer.*\n {2}may connect to the intranet.*\n.*not now, next from/,
  );
});

t.test("an editor's lock or swap file is no alarm, though why knows of it", async (t) => {
  const box = await workstation(t);
  const teller = await box.plugin('teller');
  const logged = [];
  await teller.onEvent(({ target }) => logged.push(target), { kinds: ['deny'] });
  const attempt = (event, name) => box.kernel.attempt(box.spawn('teller'), { event, path: `/srv/hr/${name}` });
  for (const name of ['.staff.txt.swp', '.#staff.txt', '.~lock.staff.odt#'])
    t.equal(await attempt('write', name), false);
  t.match((await teller.call('why', {})).reason, '.~lock.staff.odt#');
  await attempt('read', '.staff.txt.swp');
  await attempt('write', 'staff.swp');
  await until('two denials', () => logged[1]);
  t.strictSame(logged, ['/srv/hr/.staff.txt.swp', '/srv/hr/staff.swp']);
});
