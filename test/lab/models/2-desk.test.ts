// The desk's suite over USB, with pcscd running. ARGS=yubikey-5.2 picks the models whose names match.
import t from 'tap';
import { deskSuite } from '../../support/desk-suite.js';
import { variants } from '../../support/token-models.js';
import { plugIn, pullOut, usbTokens } from '../tokens/usb-rig.js';

t.test('the desk', async (t) => {
  const tokens = await usbTokens(t);
  const ports = { tokens, plugIn: (sim) => plugIn(tokens, sim), pullOut };
  for (const variant of variants.filter(({ name }) => name.match(process.env.LAB_ARGS ?? '')))
    t.test(variant.name, async (t) => deskSuite(t, variant, ports));
});
