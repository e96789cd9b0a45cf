/**
 * Gets pulsek into the kernel and keeps it there. Under /sys/fs/bpf/pulsek, `maps-N` holds the maps and `programs-HASH`
 * the links of one build. A new build is attached before the old one goes, so an upgrade never leaves a gap.
 */
import { createHash } from 'node:crypto';
import { closeSync, existsSync, mkdirSync, openSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { KernelError } from './error.js';
import { MAPS_VERSION } from './layout.js';
import { loadFailure } from './load-failure.js';
import { builtFile, native, withDescriptor } from './native.js';
import { BPF_FILES, ROOT_CGROUP, runningFit } from './requirements.js';
import { previousMaps, shareRecords } from './upgrade.js';

const PINS = `${BPF_FILES}/pulsek`;
export const MAPS = `${PINS}/maps-${MAPS_VERSION}`;

/** The programs that redirect look-ups, each named after its hook. The first keeps a query from leaving without the rest. */
const REDIRECTING = [
  'egress',
  ...['recvmsg', 'getpeername', 'connect', 'sendmsg'].flatMap((call) => [`${call}4`, `${call}6`]),
].map((hook) => `dns_${hook}`);

/** Programs that pulsed attaches or runs when it needs them. */
const ON_DEMAND = new Set(['filter_egress', 'label_tasks', 'take_over_labels', ...REDIRECTING]);

/** Programs that make and count labels, and cannot sleep. */
const LABELLING = new Set(['free_label', 'fork', 'before_exec']);

function attachToCgroup(program: number, hook: string): number {
  return withDescriptor(openSync(ROOT_CGROUP, 'r'), (cgroup) => native().attachCgroup(program, cgroup, hook));
}

/** Is given the directory of an earlier build's maps, during an upgrade that changes them. */
type Prepare = (previous: string | undefined) => void;

export class Programs {
  readonly #directory: string;
  #redirects: boolean | undefined;

  /** Adopts this build if it is attached already. Otherwise `prepare` runs once the maps exist and before any hook. */
  constructor(blocking: boolean, prepare: Prepare) {
    const object = builtFile(blocking ? 'pulsek-blocking.bpf.o' : 'pulsek.bpf.o');
    this.#directory = `${PINS}/programs-${createHash('sha256').update(readFileSync(object)).digest('hex').slice(0, 16)}`;
    if (existsSync(this.#directory)) prepare(previousMaps(PINS, MAPS));
    else attach(object, this.#directory, prepare);
  }

  /** Whether an earlier build is still enforcing, from maps of its own. */
  get upgrading(): boolean {
    return previousMaps(PINS, MAPS) !== undefined;
  }

  get attached(): boolean {
    return existsSync(this.#directory);
  }

  /** Labels the tasks that will be bound by the table whose id is in the state's `labellingFor`. */
  labelTasks(): void {
    withDescriptor(native().openPinned(`${this.#directory}/label_tasks`), native().iterate);
  }

  /** Adds to each task's label what the earlier build knows of it. */
  takeOverLabels(): void {
    withDescriptor(native().openPinned(`${this.#directory}/take_over_labels`), native().iterate);
  }

  /** Attaches the filter for outgoing packets. */
  attachEgressFilter(): void {
    this.#attachOnDemand('filter_egress');
  }

  /** Attaches or detaches the programs that redirect look-ups. */
  redirectLookUps(wanted: boolean): void {
    if (wanted === this.#redirects) return;
    for (const name of REDIRECTING) {
      if (wanted) this.#attachOnDemand(name);
      else rmSync(`${this.#directory}/${name}-link`, { force: true });
    }
    this.#redirects = wanted;
  }

  #attachOnDemand(name: string): void {
    const link = `${this.#directory}/${name}-link`;
    if (existsSync(link)) return;
    const attached = withDescriptor(native().openPinned(`${this.#directory}/${name}`), (program) =>
      attachToCgroup(program, name.replace(/.*_/, '')),
    );
    withDescriptor(attached, () => native().pin(attached, link));
  }

  /** Detaches every other build. */
  retireOthers(): void {
    if (!this.attached) return;
    const others = readdirSync(PINS)
      .map((name) => `${PINS}/${name}`)
      .filter((path) => path !== this.#directory && path !== MAPS);
    for (const path of others) rmSync(path, { recursive: true });
  }
}

function attach(object: string, directory: string, prepare: Prepare): void {
  // The directory gets its final name only once every hook is attached.
  const partial = `${PINS}/partial`;
  rmSync(partial, { recursive: true, force: true });
  for (const path of [MAPS, partial]) mkdirSync(path, { recursive: true, mode: 0o700 });

  let programs: Record<string, number> = {};
  try {
    const previous = previousMaps(PINS, MAPS);
    const load = (labels?: number): typeof programs =>
      native().load(object, MAPS, (name) => !runningFit().unused.has(name), labels);
    if (previous) shareRecords(previous, MAPS);
    programs = previous ? withDescriptor(native().openPinned(`${previous}/labels`), load) : load();
    const { find_host_root: findHostRoot = -1, ...pinned } = programs;
    if (native().run(findHostRoot) !== 0) throw new Error('process 1 is not an ancestor of pulsed');
    prepare(previous);
    const install = ([name, program]: [string, number]): void => {
      if (ON_DEMAND.has(name)) return native().pin(program, `${partial}/${name}`);
      const link = name === 'filter_ingress' ? attachToCgroup(program, 'ingress') : native().attachHook(program);
      withDescriptor(link, () => native().pin(link, `${partial}/${name}`));
    };
    const entries = Object.entries(pinned);
    entries.filter(([name]) => LABELLING.has(name)).forEach(install);
    // Labels come first. A sleepable hook that creates one can lock other tasks out of theirs, and fail their calls.
    if (previous) native().iterate(pinned.take_over_labels ?? -1);
    entries.filter(([name]) => !LABELLING.has(name)).forEach(install);
    renameSync(partial, directory);
  } catch (cause) {
    rmSync(partial, { recursive: true, force: true });
    throw cause instanceof KernelError ? cause : loadFailure(cause as Error);
  } finally {
    Object.values(programs).forEach((program) => closeSync(program));
  }
}

export function removePins(): void {
  rmSync(PINS, { recursive: true, force: true });
}
