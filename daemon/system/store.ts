import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf, writeDurably } from '../../common/index.js';
import { saveDurably } from './durable.js';
import { Sequence } from './async.js';
import type { ProblemList } from './problems.js';

const VERSION = 1;

/** A folder of records that only root can read. Each is a file of its own, so a change costs only its own size. */
class Records<Data> {
  constructor(
    private readonly folder: string,
    private readonly problems: ProblemList,
  ) {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    // A write that a crash or a power cut interrupted leaves one of these.
    for (const file of readdirSync(folder).filter((name) => name.endsWith('.tmp'))) {
      problems.attempt('clear away an unfinished write', () => rmSync(join(folder, file)));
    }
  }

  /** A record that cannot be parsed, or that `restore` throws on, is reported and set aside, never deleted. */
  load(restore: (data: Data, key: string) => void): void {
    for (const file of readdirSync(this.folder).filter((name) => name.endsWith('.json'))) {
      const path = join(this.folder, file);
      try {
        const { version, data } = JSON.parse(readFileSync(path, 'utf8')) as { version: unknown; data: Data };
        if (version !== VERSION) throw new Error(`it has format ${String(version)}, and this pulsed reads ${VERSION}`);
        restore(data, file.slice(0, -'.json'.length));
      } catch (error) {
        this.problems.raise(path, `${path} is unusable and is kept as ${file}.bad: ${messageOf(error)}`, 0);
        this.problems.attempt(`set ${path} aside`, () => renameSync(path, `${path}.bad`));
      }
    }
  }

  protected pathOf(key: string | number): string {
    return join(this.folder, `${key}.json`);
  }

  protected encode(data: Data): string {
    return JSON.stringify({ version: VERSION, data });
  }
}

/** Records under /run, which is in memory and lasts for one boot. */
export class BootStore<Data> extends Records<Data> {
  put(key: string | number, data: Data): void {
    writeDurably(this.pathOf(key), this.encode(data));
  }

  delete(key: string | number): void {
    rmSync(this.pathOf(key), { force: true });
  }
}

/** Records on a disk, which may be slow. Changes are made in the order of the calls, off the event loop. */
export class DiskStore<Data> extends Records<Data> {
  readonly #changes = new Sequence();

  put(key: string | number, data: Data): Promise<void> {
    const text = this.encode(data);
    return this.#changes.run(() => saveDurably(this.pathOf(key), text));
  }

  delete(key: string | number): Promise<void> {
    return this.#changes.run(() => rm(this.pathOf(key), { force: true }));
  }

  settled(): Promise<unknown> {
    return this.#changes.settled();
  }
}
