// The guest's half of `make bench`: takes the measurements named in its argument, into /lab/out/figures.json.
import { writeFileSync } from 'node:fs';
import { release } from 'node:os';
import { setStage } from './meter.js';
import { noHooks, openSnitch, peers } from './peers.js';
import { profile } from './profile.js';
import { profiled, pulsek } from './pulsek.js';
import { services } from './services.js';

const parts = process.argv[2].split(',');
const wanted = (part: string) => parts.includes(part);
const figures = { kernel: release() };

/** What has been measured survives a later failure. */
function record(found: object) {
  writeFileSync('/lab/out/figures.json', JSON.stringify(Object.assign(figures, found), null, 2));
}

const clearStage = await setStage();
try {
  const loggedIn = process.env.LAB_BARE ? {} : await services(wanted, record);
  const beside = await peers();
  record(beside);
  if (wanted('profile')) record({ bareProfile: await profile('teller', beside.bare, profiled) });
  if (['calls', 'large', 'profile'].some(wanted)) record(await pulsek(wanted));
  // Where there was a real login, its figures stand.
  record(loggedIn);
  await noHooks();
  if (wanted('ask')) record({ opensnitch: await openSnitch() });
} finally {
  clearStage();
}
