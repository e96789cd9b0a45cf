import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, writeDurably } from '../../policy-schema/index.js';
import type { Problems } from './problems.js';

const VERSION = 1;

/** A folder of records that only root can read. Each is a file of its own, so a change costs only its own size. */
export class Store<Data> {
  constructor(
    private readonly folder: string,
    private readonly problems: Problems,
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

  put(key: string | number, data: Data): void {
    writeDurably(join(this.folder, `${key}.json`), JSON.stringify({ version: VERSION, data }));
  }

  delete(key: string | number): void {
    rmSync(join(this.folder, `${key}.json`), { force: true });
  }
}
