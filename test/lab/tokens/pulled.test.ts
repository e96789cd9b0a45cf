import t from 'tap';
import { pullDuringWrite } from '../../support/token-contract.js';
import { usbRig, usbTokens } from './usb-rig.js';

for (const transport of ['hid', 'pcsc', 'ccid'] as const) {
  t.test(`the token is pulled at every message of a write over ${transport}`, async (t) =>
    pullDuringWrite(t, usbRig(await usbTokens(t, transport), transport)),
  );
}
