import t from 'tap';
import { pullDuringWrite } from '../../support/token-contract.js';
import { usbRig, usbTokens } from './usb-rig.js';

// The unit tests pull before and after every message. Here each pull costs a second or two, so a card's longer
// write is sampled, unless the lab is run with ARGS=exhaustive.
const exhaustive = process.env.LAB_ARGS === 'exhaustive';

function spread(messages) {
  const count = exhaustive || messages < 10 ? messages : 4;
  return Array.from({ length: count }, (_, n) => ['pull-after', Math.round(((n + 1) * messages) / count)]);
}

for (const transport of ['hid', 'pcsc', 'ccid'] as const) {
  t.test(`the token is pulled during a write over ${transport}`, async (t) =>
    pullDuringWrite(t, usbRig(await usbTokens(t, transport), transport), spread),
  );
}
