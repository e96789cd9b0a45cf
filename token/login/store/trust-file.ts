/**
 * The trust store's main file. It is kept in two copies, each with a checksum, so that damage to one loses nothing and
 * damage to both is detected. Each copy is padded with spaces, which reserve room to grow when the disk is full.
 */
import { createHash } from 'node:crypto';
import { mkdir, readFile, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { ClockMark } from '../clock.js';
import { cannotWrite, isAbsent, overwriteFile, replaceFile } from '../disk.js';
import { Refusal } from '../refusal.js';

export type ExpiredPolicy = readonly [user: string, serial: number, expires: number];

export interface TrustState {
  /** The highest policy serial seen for each user. */
  readonly serials: readonly (readonly [user: string, serial: number])[];
  /** Signed lists, in base64. */
  readonly revocations: readonly string[];
  readonly mark: ClockMark;
  /** When this workstation was last up to date with the directory. Absent if the site has none. */
  readonly synced?: number;
  /** Policies that were found expired while the clock was ahead of the mark. Version 2 added this. */
  readonly expired?: readonly ExpiredPolicy[];
}

interface LoadedState {
  readonly state: TrustState;
  /** What would survive a reboot. It is older than `state` if the last save failed. */
  readonly onDisk: TrustState | undefined;
  /** False when a copy needs writing again. */
  readonly intact: boolean;
}

/** The JSON in each file. */
interface Copy {
  readonly generation: number;
  readonly memory: TrustState;
}

const FORMAT = 'pulse-trust';
const VERSIONS = [1, 2];
/** Room for about four thousand more revoked tokens. */
export const RESERVE_BYTES = 256 << 10;

const digest = (text: string): string => createHash('sha256').update(text).digest('hex');

/** The lowest version that can hold the record is written, so that an older PULSE can usually still read it. */
function format(copy: Copy, padding: number): string {
  const version = copy.memory.expired ? 2 : 1;
  const body = `${JSON.stringify(copy)}${' '.repeat(padding)}\n`;
  return `${FORMAT} ${version} ${digest(`${version}\n${body}`)}\n${body}`;
}

async function readCopy(path: string): Promise<Copy | 'absent' | 'damaged' | 'newer'> {
  let text: string;
  try {
    text = await readFile(path, 'utf8');
  } catch (error) {
    return isAbsent(error) ? 'absent' : 'damaged';
  }
  const [header = '', version, sum] = new RegExp(`^${FORMAT} (\\d+) ([0-9a-f]{64})\\n`).exec(text) ?? [];
  const body = text.slice(header.length);
  if (sum !== digest(`${version}\n${body}`)) return 'damaged';
  return VERSIONS.includes(Number(version)) ? (JSON.parse(body) as Copy) : 'newer';
}

/** Tries a new file with full padding, then overwriting the old file and its padding, then a new file with none. */
async function writeCopy(path: string, copy: Copy): Promise<void> {
  try {
    await replaceFile(path, format(copy, RESERVE_BYTES));
  } catch {
    const bare = format(copy, 0);
    try {
      const padding = (await stat(path)).size - Buffer.byteLength(bare);
      if (padding < 0) throw new RangeError('the reserve is too small');
      await overwriteFile(path, format(copy, padding));
    } catch {
      await replaceFile(path, bare);
    }
  }
}

const generationOf = (copy: Copy | string | undefined): number => (typeof copy === 'object' ? copy.generation : 0);

export class TrustFile {
  #generation = 0;
  /** The older or damaged copy comes first, so that the only good one is never the one being overwritten. */
  #paths: string[];

  /** `fallback` is a file on tmpfs. It keeps the state across a restart of the service when the disk refuses it. */
  constructor(
    readonly directory: string,
    private readonly fallback: string,
  ) {
    this.#paths = ['trust.a', 'trust.b'].map((name) => join(directory, name));
  }

  /** Returns undefined if nothing was ever saved. Throws if something was saved and cannot be read. */
  async load(): Promise<LoadedState | undefined> {
    const copies = await Promise.all(this.#paths.map(readCopy));
    const unsaved = await readCopy(this.fallback);
    if ([...copies, unsaved].includes('newer')) {
      throw new Refusal('state', `A newer PULSE wrote ${this.directory}. Ask your administrator to upgrade this one.`);
    }
    const [best, other] = copies.filter((copy) => typeof copy === 'object').sort((a, b) => b.generation - a.generation);
    if (!best && copies.includes('damaged')) {
      const remedy = 'Ask your administrator to restore it, or to run "pulse-token trust reset --all".';
      throw new Refusal('state', `The record of serials and revocations in ${this.directory} is damaged. ${remedy}`);
    }
    if (generationOf(copies[0]) > generationOf(copies[1])) this.#paths.reverse();
    const newest = typeof unsaved === 'object' && unsaved.generation > generationOf(best) ? unsaved : best;
    if (!newest) return undefined;
    this.#generation = newest.generation;
    return { state: newest.memory, onDisk: best?.memory, intact: generationOf(other) === generationOf(best) };
  }

  /** Calls must not overlap. */
  async save(state: TrustState): Promise<void> {
    const copy = { generation: ++this.#generation, memory: state };
    try {
      await mkdir(this.directory, { recursive: true, mode: 0o700 });
      for (const path of [...this.#paths]) {
        await writeCopy(path, copy);
        this.#paths.reverse();
      }
      await rm(this.fallback, { force: true });
    } catch (error) {
      await mkdir(dirname(this.fallback), { recursive: true, mode: 0o700 })
        .then(() => replaceFile(this.fallback, format(copy, 0)))
        .catch(() => undefined);
      throw cannotWrite(this.directory, error);
    }
  }
}
