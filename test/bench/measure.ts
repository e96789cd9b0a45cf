// The guest's half of `make bench`: takes the measurements named in its argument, into /lab/out/figures.json.
import { writeFileSync } from 'node:fs';
import { release } from 'node:os';
import { noHooks, openSnitch, peers } from './peers.js';
import { pulsek } from './pulsek.js';
import { chosen, setStage, wanted } from './workload.js';

const figures = { kernel: release() };

/** What has been measured survives a later failure. */
function record(found: object) {
  writeFileSync('/lab/out/figures.json', JSON.stringify(Object.assign(figures, found), null, 2));
}

const clearStage = await setStage();
try {
  const loggedIn = process.env.LAB_BARE ? {} : await (await import('./services.js')).services(record);
  record(loggedIn);
  if (!process.env.PEERS_KNOWN) record(await peers());
  if (chosen().length > 0) record(await pulsek(loggedIn));
  if (wanted('ask')) {
    await noHooks();
    record({ opensnitch: await openSnitch() });
  }
} finally {
  clearStage();
}
