// Watches readers that cannot be reached, and runs the garbage collector after each.
import { setImmediate as turn } from 'node:timers/promises';
import { Pcsc } from '../../../token/device/linux/pcsc.js';

const ignore = () => {};
const pcsc = new Pcsc(ignore, ignore);
for (let round = 0; round < 3; round++) {
  console.log(await pcsc.watchCard('reader'));
  await turn();
  globalThis.gc();
}
