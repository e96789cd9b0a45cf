/**
 * What a workstation must never forget. It is kept twice, each copy with a checksum, so that one damaged file loses
 * nothing and two are noticed. Each copy ends in spaces, which reserve room for the day when the disk is full.
 */
import { createHash } from 'node:crypto';
import { mkdir, readFile, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Mark } from '../clock.js';
import { cannotWrite, isAbsent, overwriteFile, replaceFile } from '../disk.js';
import { Refusal } from '../refusal.js';

export type ExpiredPolicy = readonly [user: string, serial: number, expires: number];

export interface Memory {
  /** The highest policy serial seen for each user. */
  readonly serials: readonly (readonly [user: string, serial: number])[];
  /** Signed lists, in base64. */
  readonly revocations: readonly string[];
  readonly mark: Mark;
  /** When the directory last had nothing that this workstation lacked. Absent at a site without one. */
  readonly synced?: number;
  /** Policies that were found expired while the clock was ahead of the mark. Version 2 added this. */
  readonly expired?: readonly ExpiredPolicy[];
}

export interface Loaded {
  readonly memory: Memory;
  /** What a reboot would leave. It is older than `memory` if the last save failed. */
  readonly onDisk: Memory | undefined;
  /** False when a copy needs writing again. */
  readonly whole: boolean;
}

interface Copy {
  readonly generation: number;
  readonly memory: Memory;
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

/** A new file renews the reserve. With no room for one, the reserve is used, and failing that it is done without. */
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

export class MemoryFile {
  #generation = 0;
  /** The worse copy comes first, so that the only good one is never being overwritten. */
  #paths: string[];

  /** `fallback` is a file in memory, which carries what the disk refused across a restart of the service. */
  constructor(
    readonly directory: string,
    private readonly fallback: string,
  ) {
    this.#paths = ['trust.a', 'trust.b'].map((name) => join(directory, name));
  }

  /** Throws rather than pass off lost history as none. */
  async load(): Promise<Loaded | undefined> {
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
    return { memory: newest.memory, onDisk: best?.memory, whole: generationOf(other) === generationOf(best) };
  }

  /** Calls must not overlap. */
  async save(memory: Memory): Promise<void> {
    const copy = { generation: ++this.#generation, memory };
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
