// Which suites there are, and how each is run.
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { checkout, LabError } from '../machine/host.js';
import { kernelSeries } from '../machine/kernels.js';
import type { Run } from '../machine/lab.js';

/** What test/lab/SUITE/settings.ts may export as its default. */
export interface Settings extends Pick<Run, 'bare' | 'software' | 'drives' | 'icount' | 'cpus' | 'append'> {
  /** All four, unless it says otherwise. `make test` runs only the oldest and the newest. */
  kernels?: string[];
  /** About how long the suite takes. The longest start first. */
  minutes?: number;
  /** Run by `make test-all` only, so that `make test` stays within 30 minutes on two slow cores, cold cache included. */
  extended?: boolean;
  /** Runs on the host first. The guest finds the folders in /lab/job, by name. */
  extras?: () => Promise<Record<string, string>>;
}

export function suitesOf(kind: 'unit' | 'lab') {
  const folder = join(checkout, 'test', kind);
  return readdirSync(folder, { withFileTypes: true })
    .filter((entry) => entry.isDirectory())
    .map((entry) => entry.name)
    .filter((name) => readdirSync(join(folder, name)).some((file) => file.endsWith('.test.ts')))
    .sort();
}

/** The largest first, which is roughly the slowest first, so that the processors finish together. */
export function unitAreas() {
  const sizeOf = (area: string) => {
    const folder = join(checkout, 'test/unit', area);
    const tests = readdirSync(folder).filter((file) => file.endsWith('.test.ts'));
    return tests.reduce((sum, file) => sum + statSync(join(folder, file)).size, 0);
  };
  return suitesOf('unit').sort((a, b) => sizeOf(b) - sizeOf(a));
}

export async function settingsOf(suite: string) {
  const [name] = suite.split('/');
  const written = existsSync(join(checkout, 'test/lab', name, 'settings.ts'));
  const settings: Settings = written ? (await import(`../lab/${name}/settings.js`)).default : {};
  return { kernels: kernelSeries, minutes: 2, ...settings };
}

/** `suites` is a list with commas. They share one guest, which follows the settings of the first. */
export async function runOf(suites: string): Promise<Run> {
  const all = await Promise.all(suites.split(',').map(settingsOf));
  const [{ bare, software, icount, cpus, append, kernels, extras }] = all;
  if (all.some((other) => !other.bare !== !bare || other.software !== software || other.append !== append)) {
    throw new LabError(`the suites ${suites} need different guests, so run them one at a time`);
  }
  const minutes = all.reduce((sum, each) => sum + each.minutes, 0);
  return {
    script: join(checkout, 'test/machine/guest/suites.sh'),
    kernel: kernels[0],
    bare,
    software,
    drives: all.some(({ drives }) => drives),
    icount,
    cpus,
    append,
    seconds: Math.max(900, minutes * 240),
    extras: await extras?.(),
    environment: { LAB_SUITES: suites },
  };
}
