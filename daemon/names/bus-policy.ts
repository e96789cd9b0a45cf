/** systemd-resolved also looks names up over D-Bus, where only the bus knows who is asking. It rereads its policy itself. */
import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { makePublicFolder } from '../../common/index.js';
import { Sequence } from '../system/async.js';
import { saveDurably } from '../system/durable.js';
import type { ProblemList } from '../system/problems.js';
import { BUS_POLICY_FILE } from './bus-policy-file.js';

export class BusPolicy {
  readonly #file: string;
  readonly #changes = new Sequence();
  #text: string | undefined;

  constructor(
    etc: string,
    private readonly problems: ProblemList,
  ) {
    this.#file = join(etc, BUS_POLICY_FILE);
  }

  /** With nobody to refuse, there is no file. */
  refuse(uids: readonly number[], gids: readonly number[]): void {
    const policies = [...uids.map((uid) => `user="${uid}"`), ...gids.map((gid) => `group="${gid}"`)]
      .sort()
      .map((who) => `  <policy ${who}><deny send_destination="org.freedesktop.resolve1"/></policy>\n`)
      .join('');
    const text =
      policies && `<!-- pulsed writes this while the site file has "dns". -->\n<busconfig>\n${policies}</busconfig>\n`;
    if (text === this.#text) return;
    this.#text = text;
    const written = this.#changes.run(async () => {
      if (!text) return existsSync(this.#file) ? rm(this.#file) : undefined;
      makePublicFolder(dirname(this.#file));
      await saveDurably(this.#file, text, 0o644);
    });
    void this.problems
      .watch("close systemd-resolved's D-Bus service", written)
      .then((done) => done || (this.#text = undefined));
  }

  settled(): Promise<unknown> {
    return this.#changes.settled();
  }
}
