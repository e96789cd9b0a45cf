/** /etc/hosts. Programs find these names without a query, so they count as looked up by everyone. */
import { statSync } from 'node:fs';
import { isIP } from 'node:net';
import { type LookUp, parseAddress } from '../../policy-schema/index.js';
import { readText } from '../system/accounts.js';

export class HostsFile {
  #stamp: string | undefined;
  #lookUps: readonly LookUp[] = [];

  constructor(private readonly path: string) {}

  /** The same array until the file changes. */
  get lookUps(): readonly LookUp[] {
    const stats = statSync(this.path, { throwIfNoEntry: false });
    const stamp = [stats?.ino, stats?.ctimeMs, stats?.size].join();
    if (stamp !== this.#stamp)
      [this.#stamp, this.#lookUps] = [stamp, readText(this.path).split('\n').flatMap(lookUpsIn)];
    return this.#lookUps;
  }
}

function lookUpsIn(line: string): LookUp[] {
  const [text = '', ...names] = line.replace(/#.*/, '').trim().toLowerCase().split(/\s+/);
  // Block lists have many thousands of lines with these addresses, which open nothing.
  if (!isIP(text) || /^(0\.0\.0\.0|127\.0\.0\.1|::1?)$|%/.test(text)) return [];
  return names.map((name) => ({ name, address: parseAddress(text) }));
}
