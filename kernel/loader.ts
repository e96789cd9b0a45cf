/**
 * Gets pulsek into the kernel and keeps it there. Under /sys/fs/bpf/pulsek, `maps-N` holds the maps and `programs-HASH`
 * the links of one build. A new build is attached before the old one goes, so an upgrade never leaves a gap.
 */
import { createHash } from 'node:crypto';
import { closeSync, existsSync, mkdirSync, openSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { KernelError } from './error.js';
import { MAPS_VERSION } from './layout.js';
import { builtFile, native, withDescriptor } from './native.js';
import { BPF_FILES, ROOT_CGROUP } from './requirements.js';

const PINS = `${BPF_FILES}/pulsek`;
export const MAPS = `${PINS}/maps-${MAPS_VERSION}`;

/** Hooks that only some kernels have. Any other that is missing stops the load. */
const OPTIONAL = new Set(['set_acl', 'remove_acl', 'ioctl_compat']);

function wanted(program: string, hookArguments: number): boolean {
  const twin = /_(\d)$/.exec(program);
  return twin ? Number(twin[1]) === hookArguments : hookArguments >= 0 || !OPTIONAL.has(program);
}

function attachToCgroup(program: number, direction: 'ingress' | 'egress'): number {
  return withDescriptor(openSync(ROOT_CGROUP, 'r'), (cgroup) => native().attachCgroup(program, cgroup, direction));
}

export class Programs {
  readonly #directory: string;

  /** Adopts this build if it is attached already. Otherwise `prepare` runs once the maps exist and before any hook. */
  constructor(blocking: boolean, prepare: () => void) {
    const object = builtFile(blocking ? 'pulsek-blocking.bpf.o' : 'pulsek.bpf.o');
    this.#directory = `${PINS}/programs-${createHash('sha256').update(readFileSync(object)).digest('hex').slice(0, 16)}`;
    if (existsSync(this.#directory)) prepare();
    else attach(object, this.#directory, prepare);
  }

  get attached(): boolean {
    return existsSync(this.#directory);
  }

  /** Labels the tasks of the holder that the state names. */
  sweep(): void {
    withDescriptor(native().openPinned(`${this.#directory}/sweep`), native().iterate);
  }

  /** Starts judging SCTP packets on their way out. */
  watchDepartures(): void {
    const link = `${this.#directory}/depart-link`;
    if (existsSync(link)) return;
    const attached = withDescriptor(native().openPinned(`${this.#directory}/depart`), (program) =>
      attachToCgroup(program, 'egress'),
    );
    withDescriptor(attached, () => native().pin(attached, link));
  }

  /** Detaches every other build. With `keepMaps`, one that has maps of its own goes on enforcing from them. */
  retireOthers(keepMaps: boolean): void {
    if (!this.attached) return;
    const others = readdirSync(PINS)
      .map((name) => `${PINS}/${name}`)
      .filter((path) => path !== this.#directory && path !== MAPS);
    if (keepMaps && others.some((path) => path.startsWith(`${PINS}/maps-`))) return;
    for (const path of others) rmSync(path, { recursive: true });
  }
}

function attach(object: string, directory: string, prepare: () => void): void {
  // The final name is the sign that every hook is attached.
  const partial = `${PINS}/partial`;
  rmSync(partial, { recursive: true, force: true });
  for (const path of [MAPS, partial]) mkdirSync(path, { recursive: true, mode: 0o700 });

  let programs: Record<string, number> = {};
  try {
    programs = native().load(object, MAPS, wanted);
    const { survey = -1, depart = -1, sweep = -1, ...hooks } = programs;
    if (native().run(survey) !== 0) throw new Error('process 1 is not an ancestor of pulsed');
    prepare();
    native().pin(depart, `${partial}/depart`);
    native().pin(sweep, `${partial}/sweep`);
    for (const [name, program] of Object.entries(hooks)) {
      const link = name === 'arrive' ? attachToCgroup(program, 'ingress') : native().attachHook(program);
      withDescriptor(link, () => native().pin(link, `${partial}/${name}`));
    }
    renameSync(partial, directory);
  } catch (cause) {
    rmSync(partial, { recursive: true, force: true });
    if (cause instanceof KernelError) throw cause;
    throw new KernelError('load-failed', (cause as Error).message, {
      hint: '`pulsectl doctor` checks the kernel',
      cause,
    });
  } finally {
    Object.values(programs).forEach((program) => closeSync(program));
  }
}

export function removePins(): void {
  rmSync(PINS, { recursive: true, force: true });
}
