/**
 * What a workstation must never forget. It is kept twice, each copy with a checksum, so that one damaged file loses
 * nothing and two are noticed.
 */
import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, writeDurably } from '../../policy-schema/index.js';
import type { Mark } from './clock.js';
import { Refusal } from './refusal.js';

export interface Memory {
  /** The highest policy serial seen for each user. */
  readonly serials: readonly (readonly [user: string, serial: number])[];
  /** Signed lists, in base64. */
  readonly revocations: readonly string[];
  readonly mark: Mark;
  /** When the directory last had nothing that this workstation lacked. Absent at a site without one. */
  readonly synced?: number;
}

interface Copy {
  readonly generation: number;
  readonly memory: Memory;
}

const FORMAT = 'pulse-trust';
const VERSION = 1;
const NAMES = ['trust.a', 'trust.b'];

const digest = (text: string): string => createHash('sha256').update(text).digest('hex');

function readCopy(path: string): Copy | 'absent' | 'damaged' | 'newer' {
  let text: string;
  try {
    text = readFileSync(path, 'utf8');
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ENOENT' ? 'absent' : 'damaged';
  }
  const [, version, sum, body = ''] = new RegExp(`^${FORMAT} (\\d+) ([0-9a-f]{64})\\n(.*)$`, 's').exec(text) ?? [];
  if (sum !== digest(`${version}\n${body}`)) return 'damaged';
  return Number(version) === VERSION ? (JSON.parse(body) as Copy) : 'newer';
}

export class MemoryFile {
  #generation = 0;

  constructor(readonly directory: string) {}

  /** `whole` is false when a copy needs writing again. Throws rather than pass off lost history as none. */
  load(): { memory: Memory; whole: boolean } | undefined {
    const copies = NAMES.map((name) => readCopy(join(this.directory, name)));
    if (copies.every((copy) => copy === 'absent')) return undefined;
    if (copies.includes('newer')) {
      throw new Refusal('state', `A newer PULSE wrote ${this.directory}. Ask your administrator to upgrade this one.`);
    }
    const [best, other] = copies.filter((copy) => typeof copy === 'object').sort((a, b) => b.generation - a.generation);
    if (!best) {
      const remedy = 'Ask your administrator to restore it, or to run "pulse-token trust reset --all".';
      throw new Refusal('state', `The record of serials and revocations in ${this.directory} is damaged. ${remedy}`);
    }
    this.#generation = best.generation;
    return { memory: best.memory, whole: other?.generation === best.generation };
  }

  save(memory: Memory): void {
    const body = `${JSON.stringify({ generation: ++this.#generation, memory } satisfies Copy)}\n`;
    const text = `${FORMAT} ${VERSION} ${digest(`${VERSION}\n${body}`)}\n${body}`;
    for (const name of NAMES) this.write(name, text);
  }

  write(name: string, data: string | Uint8Array): void {
    try {
      mkdirSync(this.directory, { recursive: true, mode: 0o700 });
      writeDurably(join(this.directory, name), data);
    } catch (error) {
      const cause = (error as NodeJS.ErrnoException).code === 'ENOSPC' ? 'the disk is full' : messageOf(error);
      throw new Refusal(
        'state',
        `This workstation cannot write to ${this.directory}: ${cause}. Tell your administrator.`,
      );
    }
  }
}
