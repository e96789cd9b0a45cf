// Each model over USB, from its enrolment to the login suite's cases through PAM.
import { readFileSync } from 'node:fs';
import t from 'tap';
import { SimulatedToken } from '../../../firmware-sim/index.js';
import { startTokens } from '../../../token/device/index.js';
import { deskRig, example } from '../../support/desk-rig.js';
import { hosts, login, sh, until } from '../../support/guest.js';
import { attests, bundle, othersOf, variants } from '../../support/token-models.js';
import { pin } from '../../support/token-rig.js';
import { logsInAndOut } from '../login/holder.js';
import { otherProgram, startPcscd, stopPcscd } from '../login/pcscd.js';
import { hurry, refuses } from '../login/support.js';
import { plugIn, pullOut } from '../tokens/usb-rig.js';

t.test('logins', async (t) => {
  await hurry();
  const tokens = startTokens();
  t.teardown(() => tokens.close());
  const desk = deskRig(t, tokens);
  const run = (line, ...input) => desk.must(`${line} --desk /lab/desk`, { input });
  const asRoot = '--passphrase-file /lab/secrets/passphrase';
  let serial = 1;

  async function serves(t, { used, flags, isCard }) {
    const sim = new SimulatedToken(used());
    const plug = (fingers) => (sim.setFingers(...fingers.split(',')), plugIn(tokens, sim));
    const unplug = () => pullOut(sim);
    t.teardown(unplug);
    await plug('teller');
    await run(`enrol teller${flags}${attests(sim.state) ? '' : ' --unattested'}`, pin);
    await run(`policy provision teller ${example('teller')} --root ${asRoot}`, pin);

    t.has(await login('', ['id', '-un'], { env: { LAB_SECRET: pin } }), { stdout: 'teller\n' }, 'it supplies the name');
    await refuses(t, 'manager', /This token belongs to someone else/);
    if (isCard) {
      const hog = await otherProgram(t, 'exclusive');
      await refuses(t, 'teller', /The token is in use by another program/);
      await hog.leave();
    }

    const peers = { allowed: hosts.intranet, denied: hosts.internet };
    const holder = { user: 'teller', ...peers, pin: sim.state.sensor ? undefined : pin, plug, unplug };
    await t.test(`over ${isCard ? 'PC/SC' : 'HID'}`, (t) => logsInAndOut(t, holder));
    if (isCard) {
      await stopPcscd();
      await t.test('over CCID', (t) => logsInAndOut(t, holder));
      await startPcscd();
    }
    t.same(othersOf(sim.state), othersOf(used()), "other applications' keys and all tries are there");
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
      for (const variant of variants) {
        if (attests(variant.used()) === attested) t.test(variant.name, (t) => serves(t, variant));
      }
    });
  }
});
