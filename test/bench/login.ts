// A login with an instant finger, beside pam_u2f on the same token. Both are pam_authenticate alone, run by pamtester.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { sh } from '../support/guest.js';
import { processesOf } from '../support/services.js';
import { median, timed } from './meter.js';

const [warmUp, logins] = [3, 11];

/** Instructions that all of a process's threads have run. */
export function spentBy(pid: number) {
  const ofThread = (thread: string) => parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8'));
  return readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + ofThread(thread), 0);
}

async function authenticate(service: string) {
  const [plugIn, device] = processesOf('pulse-token');
  const simulator = Number(await sh(['pgrep', '-f', 'plugged[.]js']));
  const parties = Object.entries({ pulsed: processesOf('pulsed')[0], plugIn, device, simulator, meter: process.pid });
  const samples: Record<string, number>[] = [];
  for (let n = 0; n < warmUp + logins; n++) {
    const before = parties.map(([, pid]) => spentBy(pid));
    const total = await timed(() => sh(['pamtester', service, 'teller', 'authenticate']));
    const { meter, ...shares } = Object.fromEntries(parties.map(([name, pid], n) => [name, spentBy(pid) - before[n]]));
    samples.push({ ...shares, ms: total.ms, instructions: total.instructions - meter });
    // The grant of a login that has exited ends meanwhile, so that each login makes a new one.
    await sleep(1500);
  }
  const medianOf = (key: string) => median(samples.slice(warmUp).map((sample) => sample[key]));
  return {
    ...Object.fromEntries(Object.keys(samples[0]).map((key) => [key, medianOf(key)])),
    first: samples[0].instructions,
  };
}

/** The teller's token must be plugged in. */
export async function loginCosts() {
  writeFileSync('/etc/pam.d/bench-pulse', 'auth required pam_pulse.so\n');
  writeFileSync('/etc/pam.d/bench-u2f', 'auth required pam_u2f.so authfile=/etc/u2f_keys userverification=1\n');
  const pulse = await authenticate('bench-pulse');
  await sh('pamu2fcfg --username teller --user-verification >/etc/u2f_keys');
  return { pulse, u2f: await authenticate('bench-u2f') };
}
