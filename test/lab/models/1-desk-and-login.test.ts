// Each model over USB, from its self-test to a login through PAM.
import { readFileSync } from 'node:fs';
import t from 'tap';
import { createState, models, SimulatedToken } from '../../../firmware-sim/index.js';
import { startTokens } from '../../../token/device/index.js';
import { deskRig, example } from '../../support/desk-rig.js';
import { hosts, login, refused, sh, until } from '../../support/guest.js';
import { attests, bundle, lasting, othersOf, usedToken } from '../../support/token-models.js';
import { pin } from '../../support/token-rig.js';
import { hurry } from '../login/support.js';
import { plugIn, pullOut } from '../tokens/usb-rig.js';

t.test('every model', async (t) => {
  await hurry();
  const tokens = startTokens();
  t.teardown(() => tokens.close());
  const desk = deskRig(t, tokens);
  const run = (line, ...input) => desk.must(`${line} --desk /lab/desk`, { input });
  const asRoot = '--passphrase-file /lab/secrets/passphrase';
  let serial = 1;

  async function serves(t, state, flags) {
    const sim = new SimulatedToken(structuredClone(state));
    sim.setFingers('teller');
    t.teardown(() => pullOut(sim));
    await plugIn(tokens, sim);
    t.has((await run(`selftest --json${flags.application}`, pin)).json, { canServe: true });
    t.same(lasting(sim.state), lasting(state), 'the self-test leaves it as it was');
    await run(`enrol teller${flags.application}${flags.attestation}`, pin);
    await run(`policy provision teller ${example('teller')} --root ${asRoot}`, pin);

    const reach = `curl -sS --max-time 30 http://${hosts.intranet}/`;
    sim.setFingers('stranger', 'teller');
    t.match(await login('teller', reach, { env: { LAB_SECRET: '00000000' } }), {
      status: refused,
      stderr: /No match|PIN is wrong/,
    });
    t.has(await login('teller', reach, { env: { LAB_SECRET: pin } }), { status: 0 });
    t.same(othersOf(sim.state), othersOf(state), "other applications' keys and all tries are there");
  }

  for (const attested of [true, false]) {
    t.test(`a site ${attested ? 'that lists the maker' : 'that lists no makers'}`, async (t) => {
      const site = desk.site({
        serial: ++serial,
        tokens: { 'pin-only': true, ...(attested && { makers: { simulator: bundle } }) },
      });
      await run(`site sign ${site} ${asRoot} --yes`);
      await sh('pulse-token trust install /lab/desk/site.signed');
      await until('the site file', () =>
        readFileSync('/etc/pulsed/site.signed').equals(readFileSync('/lab/desk/site.signed')),
      );

      for (const model of Object.keys(models)) {
        const state = usedToken({ model, traits: createState({ model }).traits });
        if (attests(state) !== attested) continue;
        const attestation = attested ? '' : ' --unattested';
        t.test(model, (t) => serves(t, state, { attestation, application: '' }));
        if (model !== 'yubikey-bio-multi') continue;
        t.test(`${model}, by PIV`, (t) => serves(t, state, { attestation, application: ' --application piv' }));
      }
    });
  }
});
