import t from 'tap';
import { createState } from '../../../firmware-sim/index.js';
import { deskRig, stored } from '../../support/desk-rig.js';
import { bundle, deskWith, lasting, usedToken } from '../../support/token-models.js';
import { pin } from '../../support/token-rig.js';

async function selftest(desk, sim, flags = '', options = {}) {
  const { json, said, out } = await desk.must(`selftest --json ${flags}`.trim(), { input: [pin], ...options });
  const status = process.exitCode ?? 0;
  process.exitCode = undefined;
  sim.unplug();
  return { status, said, out, ...Object.fromEntries(json.findings.map(({ check, status }) => [check, status])) };
}

t.test('with no desk, a token in use is tried and left as it was', async (t) => {
  const desk = deskRig(t);
  for (const [model, flags, expected] of [
    ['yubikey-bio', '', { sensor: 'ok', signature: 'ok', secret: 'ok', write: 'ok', 'clean-up': 'ok' }],
    ['yubikey-bio-multi', '--application piv', { signature: 'ok', secret: 'ok', 'clean-up': 'ok' }],
    ['nitrokey-3', '', { sensor: 'warning', maker: 'warning', enrolment: 'ok', signature: 'skipped' }],
  ] as const) {
    const state = usedToken({ model });
    const sim = desk.plug('teller', {}, state);
    t.has(await selftest(desk, sim, flags), { status: 0, ...expected }, model);
    t.same(lasting(sim.state), lasting(state));
  }
});

t.test('nothing remains on a token that hides its credentials either', async (t) => {
  const desk = deskRig(t);
  const state = usedToken({ applications: 'fido2', traits: { minProtection: 3 } });
  const sim = desk.plug('teller', {}, state);
  t.has(await selftest(desk, sim), { status: 0, write: 'ok' });
  t.same(lasting(sim.state), lasting(state));
});

t.test('it asks before it sets a PIN, and takes back the finger that it enrols', async (t) => {
  const desk = deskRig(t);
  const fresh = createState({ model: 'yubikey-bio' });
  for (const options of [{}, { interactive: true, input: ['n'] }]) {
    const sim = desk.plug('officer', {}, fresh);
    t.has(await selftest(desk, sim, '', options), { status: 1, PIN: 'failed' });
    t.same(lasting(sim.state), lasting(fresh));
  }
  const sim = desk.plug('officer', {}, fresh);
  t.has(await selftest(desk, sim, `--yes --pin-file ${desk.file('pin', pin)}`), {
    status: 0,
    finger: 'ok',
    signature: 'ok',
  });
  t.same({ ...lasting(sim.state), pin: 0 }, { ...lasting(fresh), pin: 0 });

  const card = desk.plug('officer', { model: 'yubikey-5.7', applications: 'piv' });
  const before = lasting(card.state);
  t.has(await selftest(desk, card, '', { input: [] }), { status: 0, signature: 'ok' }, 'a new card needs no PIN set');
  t.same(lasting(card.state), before);
});

t.test("an enrolled token keeps its wallet, and the report has nothing of its holder's", async (t) => {
  const { desk } = await deskWith(t, { simulator: bundle });
  const sim = await desk.enrol('teller', { model: 'yubikey-5.7.4', serial: 87654321 });
  const wallet = await stored(sim);
  const report = await selftest(desk, sim);
  t.has(report, { status: 0, sensor: 'ok', read: 'ok', signature: 'ok', write: 'ok' });
  t.notMatch(report.out, new RegExp(`teller|87654321|${pin}|[0-9a-f]{16}`));
  sim.plug();
  t.same(await stored(sim), wallet);
  sim.setFault('no-uv');
  t.has(await selftest(desk, sim), { status: 1, signature: 'failed' });

  sim.setFault('none');
  sim.plug();
  await stored(sim, Buffer.from('from a later release'), { pin });
  t.has(await selftest(desk, sim), { status: 1, read: 'failed' });
  sim.plug();
  t.same(await stored(sim), Buffer.from('from a later release'), 'what it cannot read is not overwritten');
});

t.test('a token that cannot serve says why', async (t) => {
  const desk = deskRig(t);
  const useless = desk.plug('officer', { model: 'yubikey-5.2', applications: 'fido2' });
  t.match(await selftest(desk, useless), { status: 1, out: /neither PIV nor FIDO2 with large-blob/ });
  t.has(await selftest(desk, desk.plug('officer', { storage: 300, pin })), { status: 1, room: 'failed' });
  const card = desk.plug('officer', { model: 'piv-card', pin: '135791' });
  t.match(await selftest(desk, card), { status: 1, enrolment: 'failed', out: /PIN is wrong, 2 tries left/ });
});
