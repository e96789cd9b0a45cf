import { execFileSync } from 'node:child_process';
import { readFileSync, statSync } from 'node:fs';
import t from 'tap';
import { openWallet } from '../../../policy-schema/index.js';
import { bank, example, passphrase, deskRig, stored } from '../../support/desk-rig.js';
import { pin } from '../../support/token-rig.js';

t.test('a root key in an encrypted file', async (t) => {
  const desk = deskRig(t);
  const found = `organisation found ${desk.site()}`;
  t.equal((await desk.run('records list')).code, 'no-desk');
  t.equal((await desk.run(found, { input: ['short'] })).code, 'bad-secret');
  t.equal((await desk.run(found, { input: [passphrase, 'a slip of the hand'], interactive: true })).code, 'bad-secret');
  t.match((await desk.must(`${found} --json`, { input: [passphrase] })).json, {
    organisation: 'example-bank',
    serial: 1,
  });
  t.equal((await desk.run(found, { input: [passphrase] })).code, 'desk-exists');

  const file = desk.path('desk/root.key');
  t.equal(statSync(file).mode & 0o777, 0o600);
  const openssl = execFileSync('openssl', ['pkey', '-in', file, '-passin', 'stdin', '-pubout'], { input: passphrase });
  t.equal(`${openssl}`, readFileSync(desk.path('desk/root.pem'), 'utf8'), 'OpenSSL opens it');

  t.equal((await desk.run(`site sign ${desk.site()}`)).code, 'superseded');
  t.equal((await desk.run(`site sign ${desk.site({ serial: 2, organisation: 'other' })}`)).code, 'wrong-organisation');
  const sign = `site sign ${desk.site({ serial: 2 })}`;
  t.equal((await desk.run(sign, { input: ['not the passphrase'] })).code, 'bad-secret');
  await desk.must(`${sign} --passphrase-file ${desk.file('secret', passphrase)}`);
  t.equal(desk.trust().site.serial, 2);
});

t.test('a site file that would lock someone out needs confirming', async (t) => {
  const { desk } = await bank(t);
  await desk.must(`policy provision teller ${example('teller')}`);
  const sign = `site sign ${desk.site({ serial: 2, resources: undefined })}`;
  t.match(await desk.run(sign), { code: 'not-confirmed', said: /^teller: the policy is not valid: .*floor-printer/ });
  t.equal((await desk.run(sign, { interactive: true, input: ['y'] })).code, 'ok');
});

t.test('enrolling', async (t) => {
  const { desk, root, teller } = await bank(t);
  const sim = desk.plug('manager');
  const { said, json } = await desk.must('enrol manager --json', { input: [pin] });
  t.match(said, /PIN is set\n[^]*2 more to go\n[^]*1 more to go\n[^]*finger is enrolled\n[^]*simulator attests/);
  t.notMatch(said, pin);
  t.match((await desk.must('records list --user manager --json')).json, [
    { kind: 'enrolment', keyId: json.keyId, maker: 'simulator' },
  ]);

  const before = await stored(sim);
  t.equal(
    (await desk.run('enrol other', { input: [pin] })).code,
    'no-token',
    'an enrolled token is not chosen unless it is named',
  );
  t.match(await desk.run('enrol other --device manager', { input: [pin] }), {
    code: 'not-confirmed',
    said: /destroys manager's key/,
  });
  t.equal((await desk.run('enrol other --device manager', { interactive: true, input: ['n'] })).code, 'not-confirmed');
  t.equal((await desk.run('enrol other --device manager --yes', { input: ['000000'] })).code, 'wrong-pin');
  t.same(await stored(sim), before);
  await desk.must('enrol other --device manager --yes', { input: [pin] });
  t.not(openWallet(await stored(sim)).key, openWallet(before).key);

  t.equal((await desk.run(`enrol other --yes --device ${root.state.serial}`, { input: [pin] })).code, 'not-permitted');
  t.equal((await desk.run('enrol ../x')).code, 'commander.invalidArgument');
  desk.plug('one', { serial: 7 });
  desk.plug('two', { serial: 7 });
  const several = { code: 'several-tokens', message: /port-5 \(not enrolled\), port-6 \(not enrolled\)$/ };
  t.match(await desk.run('enrol other', { input: [pin] }), several);
  t.match(await desk.run('enrol other --device 7', { input: [pin] }), several, 'two tokens with one serial number');

  await desk.must('pin change --device teller', { input: [pin, '13572468'] });
  teller.setFingers('thumb');
  await desk.must('finger add --device teller', { input: ['13572468'] });
  t.equal((await desk.run(`policy provision teller ${example('teller')}`)).code, 'ok', 'with the second finger');
});

t.test('the simulator is trusted only where the site lists it', async (t) => {
  const desk = deskRig(t);
  desk.plug('founder');
  const found = `organisation found ${example('site')} --on-token`;
  t.equal((await desk.run(found, { input: [pin] })).code, 'untrusted-maker');
  await desk.must(`${found} --unattested`, { input: [pin] });

  const request = [
    'req',
    '-x509',
    '-newkey',
    'ec',
    '-pkeyopt',
    'ec_paramgen_curve:P-256',
    '-nodes',
    '-subj',
    '/CN=Other',
  ];
  const other = `${execFileSync('openssl', [...request, '-keyout', desk.path('other.key')], { stdio: 'pipe' })}`;
  await desk.must(`site sign ${desk.site({ serial: 2, tokens: { makers: { other } } })}`);
  for (const applications of ['fido2', 'piv'] as const) {
    const sim = desk.plug('teller', { applications, fingers: ['teller'] });
    t.equal((await desk.run('enrol teller --unattested', { input: [pin] })).code, 'not-permitted');
    t.equal((await desk.run('enrol teller', { input: [pin] })).code, 'untrusted-maker', applications);
    t.equal(await stored(sim), undefined, 'and the token is not enrolled');
    sim.unplug();
  }
});

t.test('a card without a sensor must be allowed by the site, and then signs by PIN', async (t) => {
  const { desk } = await bank(t);
  const card = desk.plug('manager', { applications: 'piv', sensor: false });
  t.equal((await desk.run('enrol manager', { input: [pin] })).code, 'no-sensor');
  await desk.must(`site sign ${desk.site({ serial: 2, tokens: { ...desk.trust().site.tokens, 'pin-only': true } })}`);
  await desk.must('enrol manager', { input: [pin] });
  t.equal((await desk.run(`policy provision manager ${example('manager')}`)).code, 'no-secret');
  await desk.must(`policy provision manager ${example('manager')}`, { input: [pin] });
  t.equal((await desk.policyOn(card)).user, 'manager');
});

t.test('a token with both applications can keep its key in PIV', async (t) => {
  const { desk } = await bank(t);
  const sim = desk.plug('manager', { applications: 'both' });
  const enrol = (key) =>
    desk.run(`enrol manager --application piv --management-key-file ${desk.file('key', key)}`, { input: [pin] });
  t.equal((await enrol('not hex')).code, 'usage');
  t.equal((await enrol(`${'0102030405060708'.repeat(3)}\n`)).code, 'ok');
  await desk.must(`policy provision manager ${example('manager')}`);
  t.match((await desk.must('info --device manager --json')).json, { application: 'piv', policy: { status: 'valid' } });
  t.equal((await desk.policyOn(sim)).user, 'manager');
});
