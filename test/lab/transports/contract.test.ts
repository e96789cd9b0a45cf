import t from 'tap';
import { tokenContract } from '../../support/token-contract.js';
import { usbRig, usbTokens } from '../tokens/usb-rig.js';

for (const transport of ['hid', 'pcsc', 'ccid'] as const) {
  t.test(`over ${transport}`, async (t) => tokenContract(t, usbRig(await usbTokens(t, transport), transport)));
}
