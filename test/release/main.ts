// Gives today's signed objects to the last release's own code, built from the repository's history, and the reverse.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { verifyPolicy, verifySiteFile } from '../../policy-schema/index.js';
import { cached, digest } from '../machine/cache.js';
import { checkout } from '../machine/host.js';
import { bank, deskRig, example } from '../support/desk-rig.js';
import { fidoSigner, handOver, mintBank, now, together } from '../support/mint.js';
import { run } from '../support/process.js';
import { RELEASE, unpackRelease } from '../support/release.js';
import { pin } from '../support/token-rig.js';

const built = await cached({
  kind: 'release-code',
  inputs: [RELEASE, checkout, digest('package-lock.json')],
  doing: `building the release ${RELEASE}`,
  make: unpackRelease,
});
const released = (path: string) => import(join(built, 'source/dist', path));
const [schema, login, pulsed, desks] = await Promise.all(
  ['policy-schema/index.js', 'test/unit/login/bench.js', 'test/support/pulsed.js', 'test/support/desk-rig.js'].map(
    released,
  ),
);
const base64 = (bytes) => Buffer.from(bytes).toString('base64');

t.test('it refuses each sample of version 2 as newer than itself', async (t) => {
  const samples = JSON.parse(readFileSync(join(checkout, 'test/unit/signed/samples-v2.json'), 'utf8'));
  for (const name of ['site', 'appointment', 'policy', 'proposal', 'revocations', 'seal']) {
    t.throws(() => schema.signedType(Buffer.from(samples[name], 'base64')), { code: 'unsupported-version' }, name);
  }
});

t.test('its pulsed refuses dual control and a new root, and keeps its site', async (t) => {
  const ours = await mintBank();
  const box = await pulsed.workstation(t);
  const root = await box.plugin('root');
  const install = async (signed) => root.call('site.install', { signed: base64(await signed) });
  const { signSite } = await mintBank(box.bank.site, box.bank.root);
  await t.rejects(install(signSite({ serial: 2, 'dual-control': ['intranet'] })), /dual-control/);
  await t.rejects(install((await handOver(box.bank, [ours.root])).signedSite), /needs a newer PULSE/);
  t.equal(await install(signSite({ serial: 2 })), true);
});

t.test('it refuses names and drives, and misreads neither', async (t) => {
  const { site } = await mintBank();
  const drives = [{ vendor: '0781', product: '5581' }];
  for (const changes of [
    { dns: { internal: ['bank.example'] } },
    { zones: { ...site.zones, rates: ['*.rates.example'] } },
    { resources: { drives: { paths: ['removable'] } } },
    { resources: { issued: { drives } } },
  ]) {
    t.throws(() => schema.validateSite({ ...site, ...changes }), schema.PolicyError, JSON.stringify(changes));
  }
  const compile = (rule) =>
    schema.compileRules(schema.validateRules([rule], 'a'), { site: schema.compileSite(site), source: 'a' });
  t.throws(() => compile({ deny: 'connect', to: '*.rates.example' }), schema.PolicyError);
  t.throws(() => compile({ deny: 'write', paths: 'removable' }), schema.PolicyError);
  t.equal(compile({ deny: 'write', paths: '/media' }).length, 1);
});

t.test('its logins take what needs no new format, and refuse the rest', async (t) => {
  const ours = await mintBank();
  const workstation = await login.bench(t, {}, { bank: ours });
  const second = await ours.appoint({ officer: 'second' });
  async function tries(by, claims = {}, name = 'teller') {
    const sim = await login.newToken('hid', { name });
    await login.store(sim, {
      user: 'teller',
      key: sim.key,
      policy: await ours.policy({ key: sim.key, ...claims }, by),
    });
    workstation.ports.plug(sim);
    const { result, logout } = await workstation.login();
    await logout?.();
    sim.unplug();
    return result;
  }
  const both = together(ours.officer, second);
  t.equal(await tries(both), 'unsupported-version');
  t.equal(await tries(ours.officer, { approveBy: now() + 60 }), 'unsupported-version');
  t.equal(await tries(await ours.appoint({ officer: 'deputy' }, both)), 'unsupported-version');
  t.equal(await tries(await ours.appoint({}, together(ours.root, fidoSigner()))), 'unsupported-version');
  t.equal(await tries(await ours.appoint({}, fidoSigner())), 'unknown-signer');
  t.same([await tries(ours.officer, {}, 'loaner'), await tries(ours.officer)], ['granted', 'granted'], 'a loan');
  await t.rejects(workstation.install(ours.revocations({}, together(ours.root, fidoSigner()))), {
    code: 'unsupported-version',
  });
  t.has(await workstation.install(ours.revocations()), { changed: true });
});

t.test("it reads today's desk until that holds something new", async (t) => {
  const { desk } = await bank(t);
  const list = () =>
    run([
      process.execPath,
      join(built, 'source/dist/token/bin/pulse-token.js'),
      'records',
      'list',
      '--desk',
      desk.path('desk'),
    ]);
  await desk.must(`policy provision teller ${example('teller')}`);
  t.match(await list(), { status: 0, stdout: /teller: teller, serial/ });
  await desk.must('records seal');
  t.match(await list(), { status: 1, stderr: /written by a newer PULSE/ });
});

t.test('an organisation that it founded moves to two of three keys, and its policies go on', async (t) => {
  const old = await desks.bank(t);
  await old.desk.must(`policy provision teller ${example('teller')} --out @teller`);
  const desk = deskRig(t);
  for (const [finger, sim] of [
    ['founder', old.root],
    ['officer', old.officer],
  ])
    desk.plug(finger, {}, sim.state);
  const at = `--desk ${old.desk.path('desk')}`;
  for (const name of 'abc')
    await desk.must(`enrol ${name} --device ${desk.plug(name, { serial: name.charCodeAt(0) }).state.serial} ${at}`, {
      input: [pin],
    });
  await desk.must(`root rotate --token a --token b --token c --threshold 2 --yes ${at}`);
  const site = verifySiteFile(
    readFileSync(old.desk.path('desk/site.signed')),
    schema.toPublicKey(readFileSync(old.desk.path('desk/root.pem'), 'utf8')),
  );
  t.equal(verifyPolicy(readFileSync(old.desk.path('teller')), { ...site, revocations: [] }).signer, 'officer');
  t.same((await desk.must(`records verify --json ${at}`)).json.problems, []);
});
