import { randomBytes } from 'node:crypto';
import t from 'tap';
import { openWallet, packWallet } from '../../../policy-schema/index.js';
import { bank, example, stored } from '../../support/desk-rig.js';
import { DAY } from '../../support/mint.js';

const provision = (name, more = '') => `policy provision teller ${example(name)} ${more}`.trim();
const touches = (said) => said.match(/^\S+(?=: touch the sensor)/gm) ?? [];
const policyOf = (rules, more = {}) => ({ version: 1, name: 'test', rules, ...more });

t.test('provisioning says what changes, and takes one touch each', async (t) => {
  const { desk, teller } = await bank(t);
  const first = await desk.must(provision('teller', '--days 30 --json'));
  t.match(first.said, /7 tests passed\nteller gains:\n[^]*\+ read \/srv\/finance\/public\n[^]*teller loses nothing/);
  t.same(touches(first.said), ['officer', 'teller']);
  t.match(await desk.policyOn(teller), { serial: first.json.serial, signer: 'officer', document: { name: 'teller' } });

  const second = await desk.must(provision('contractor', '--days 20'));
  t.match(second.said, /gains:\n {2}\+ connect to the internet\nteller loses:\n[^]*- read \/srv\/finance\/public/);
  const before = await desk.policyOn(teller);

  const renewal = await desk.must('policy renew teller');
  t.match(renewal.said, /5 tests passed\nteller's access does not change/);
  t.same(touches(renewal.said), ['officer', 'teller']);
  const after = await desk.policyOn(teller);
  t.same(after.document, before.document);
  t.equal(after.notAfter - after.notBefore, 20 * DAY);
  t.ok(first.json.serial < before.serial && before.serial < after.serial);
  t.match((await desk.must('info --device teller --json')).json, {
    user: 'teller',
    policy: { name: 'contractor', signer: 'officer', status: 'valid' },
    sensor: { triesLeft: 3 },
    room: { capacity: 968 },
  });
});

t.test('what cannot be signed is refused before anyone touches a sensor', async (t) => {
  const { desk, teller } = await bank(t, { scope: '--users teller,officer --max-days 30' });
  await desk.enrol('manager');
  const failing = policyOf([], { tests: [{ connect: '10.20.0.10:80', expect: 'allow' }] });
  const paths = Array.from({ length: 30 }, () => `/opt/${randomBytes(16).toString('hex')}`);
  const cases = [
    [`policy provision teller ${desk.file('a.yaml', failing)}`, 'test-failed', /expected allow, got deny/],
    [
      `policy provision teller ${desk.file('b.yaml', policyOf([{ allow: ['read'], paths: ['hr-share'] }]))}`,
      'out-of-scope',
      /^officer may not let anyone read hr-share, without a question$/,
    ],
    [
      `policy provision teller ${desk.file('c.yaml', policyOf([{ deny: ['read'], paths }]))}`,
      'too-large',
      /needs 1\d\d\d bytes and there is room for 968/,
    ],
    [provision('teller', '--days 31'), 'out-of-scope', /more than 30 days/],
    [provision('teller', '--until 2020-01-01'), 'usage', /must end in the future/],
    [provision('teller', '--until 2031-02-30'), 'commander.invalidArgument', /Write a date like/],
    [provision('teller', '--out @nowhere/x'), 'file', /no such file or directory/],
    [provision('teller', '--device manager'), 'no-token', /manager's, not teller's/],
    [`policy provision manager ${example('manager')}`, 'out-of-scope', /may not sign for manager/],
    [`policy provision officer ${example('officer')}`, 'no-token', /another officer's token, or sign with --root/],
    [`policy provision officer ${example('officer')} --signer officer`, 'self-signed', /own policy/],
    [provision('teller', '--signer manager'), 'unknown-signer', /neither the root's nor an appointed officer's/],
    ['policy renew teller', 'not-found', /no policy to renew/],
    [`policy issue ${example('teller')} --user teller --tokenless --out @x`, 'not-permitted', /without a token/],
  ];
  for (const [line, code, message] of cases) {
    const result = await desk.run(line);
    t.match(
      { ...result, error: undefined, touched: touches(result.said).length },
      { code, message, touched: 0 },
      message.source,
    );
  }
  t.equal(await desk.policyOn(teller), undefined);
  t.equal((await desk.run(provision('teller'))).code, 'ok');
});

t.test("an officer's own policy comes from the root, and leaves their appointment in place", async (t) => {
  const { desk, officer, teller } = await bank(t);
  await desk.must(`policy provision officer ${example('officer')} --root`);
  t.equal((await desk.policyOn(officer)).signer, 'root');
  await desk.must(provision('teller'));
  t.equal((await desk.policyOn(teller)).signer, 'officer');
});

t.test('a deputy is appointed token to token, within the scope of their officer', async (t) => {
  const { desk, teller, officer } = await bank(t, { scope: '--users tell*,manager --max-days 30 --deputies' });
  await desk.enrol('deputy');
  const wide = desk.file('wide.yaml', policyOf([{ allow: ['write'], paths: ['hr-share'] }]));
  for (const excess of ['--users *', '--max-days 31', '--days 400', `--ceiling ${wide}`]) {
    t.equal((await desk.run(`officer appoint deputy ${excess}`)).code, 'out-of-scope', excess);
  }
  t.equal(
    (await desk.run('officer appoint deputy --root --users teller')).code,
    'usage',
    'the root must choose a ceiling',
  );
  const { json } = await desk.must('officer appoint deputy --users teller --json');
  t.match(json, { signer: 'officer', users: ['teller'], ceilings: ['branch'], maxDays: 30, deputies: false });

  t.match(await desk.run(provision('teller')), { code: 'several-tokens', message: /\(officer\), \d+ \(deputy\)$/ });
  officer.unplug();
  await desk.must(provision('teller'));
  t.equal((await desk.policyOn(teller)).signer, 'deputy, deputy of officer', 'and it fits in 1024 bytes');
  t.match(await desk.run('officer appoint teller'), {
    code: 'out-of-scope',
    message: 'deputy may not appoint deputies',
  });
});

t.test("a token's wallet is not trusted without verification", async (t) => {
  const { desk, teller } = await bank(t);
  await desk.must(provision('manager'));
  const wider = await stored(teller);
  await desk.must(provision('teller'));
  await stored(teller, wider);
  await desk.must('policy renew teller');
  t.equal((await desk.policyOn(teller)).document.name, 'teller', 'an older policy that was put back is not renewed');

  const other = await desk.enrol('mallory');
  const own = openWallet(await stored(other));
  teller.unplug();
  await stored(other, packWallet({ ...own, user: 'teller' }));
  t.equal((await desk.run(provision('teller'))).code, 'unknown-key', 'a token that takes the name');
  await stored(other, wider);
  t.equal((await desk.run(provision('teller'))).code, 'wrong-token', 'a token with a copy of the wallet');
  t.same(await stored(other), wider, 'to which nothing is written');

  await stored(other, Buffer.from('\x1b[2Jrubbish'));
  t.match((await desk.must('list')).out, /the token's data is damaged/);
});

t.test('wrong fingers, a locked sensor, and unblocking it', async (t) => {
  const { desk, teller, officer } = await bank(t);
  officer.setFingers('stranger');
  t.match(await desk.run(provision('teller')), { code: 'no-match', said: /No match, 2 tries left/ });
  t.match((await desk.must('records list --user teller --json')).json.map(({ kind }) => kind).join(), /^enrolment$/);
  await desk.run(provision('teller'));
  t.equal((await desk.run(provision('teller'))).code, 'sensor-blocked');
  t.match((await desk.must('info --device officer')).out, /Sensor +locked/);

  t.match(await desk.run('unblock --device officer', { input: ['000000'] }), {
    code: 'wrong-pin',
    message: /7 tries left/,
  });
  t.equal((await desk.run('unblock --device officer')).code, 'no-secret');
  await desk.must(`unblock --device officer --pin-file ${desk.file('pin', '\ufeff246810\r\n')}`);
  officer.setFingers('officer');
  await desk.must(provision('teller'));
  t.ok(await desk.policyOn(teller));
});
