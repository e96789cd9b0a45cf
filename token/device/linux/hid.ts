import type * as NodeHid from 'node-hid';
import { TokenError } from '../errors.js';
import type { HidPort } from '../fido2/ctaphid.js';
import { awaitAccess, loadNative } from './native.js';

const NO_REPORT_ID = Buffer.of(0);

export async function openHid(signal: AbortSignal, id: string, node: string): Promise<HidPort> {
  const { HIDAsync } = loadNative<typeof NodeHid>('node-hid');
  await awaitAccess(signal, id, node);
  const device = await HIDAsync.open(node).catch(removed);
  return {
    async write(report) {
      await device.write(Buffer.concat([NO_REPORT_ID, report])).catch(removed);
    },
    listen(onReport, onEnd) {
      device.on('error', onEnd).on('data', onReport);
    },
    close: () => device.close(),
  };
}

/** hidraw fails a permitted call only when the device has gone or stopped taking reports. */
function removed(cause: unknown): never {
  throw new TokenError(/timed out/i.test(`${cause}`) ? 'timeout' : 'removed');
}
