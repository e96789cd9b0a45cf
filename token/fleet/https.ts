/** Reads a directory from any static web server. An unchanged file costs one conditional request, with keep-alive. */
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { Agent, get } from 'node:https';
import { errnoOf } from '../../common/index.js';
import { MAX_SIGNED_BYTES } from '../../policy-schema/index.js';
import { FleetError, reasonOf } from './errors.js';
import { fileName } from './layout.js';
import {
  IDLE_TIMEOUT_MS,
  REQUEST_TIMEOUT_MS,
  type DirectorySettings,
  type DirectoryEntry,
  type DirectorySource,
} from './source.js';

const NOT_MODIFIED = 304;
/** An object store that forbids listing answers 403 for a missing file. */
const ABSENT = [403, 404, 410];
/** ETag and Last-Modified often have a resolution of one second, so they are not relied on for a file this new. */
const SETTLED_MS = 2_000;

export class HttpsSource implements DirectorySource {
  readonly #folder: URL;
  readonly #agent: Agent;
  #closed = false;

  constructor(url: string, { ca }: DirectorySettings) {
    this.#folder = new URL(url.endsWith('/') ? url : `${url}/`);
    this.#agent = new Agent({ ca, keepAlive: true, maxSockets: 1 });
  }

  async *changes(seen: ReadonlyMap<string, string | undefined>): AsyncGenerator<[string, DirectoryEntry | null]> {
    this.#closed = false;
    for (const [name, stamp] of seen) {
      const entry = await this.#get(fileName(name), stamp).catch((cause: unknown) => {
        throw cause instanceof FleetError ? cause : new FleetError('unreachable', reasonOf(cause), { cause });
      });
      if (entry !== 'unchanged') yield [name, entry];
    }
  }

  close(): void {
    this.#closed = true;
    this.#agent.destroy();
  }

  async #get(file: string, stamp: string | undefined): Promise<DirectoryEntry | null | 'unchanged'> {
    const condition =
      stamp === undefined ? {} : { [isEntityTag(stamp) ? 'if-none-match' : 'if-modified-since']: stamp };
    const headers = { 'cache-control': 'no-cache', ...condition };
    const request = get(new URL(file, this.#folder), { agent: this.#agent, headers, timeout: IDLE_TIMEOUT_MS });
    const giveUp = (): unknown => request.destroy(new FleetError('unreachable', 'it did not answer in time'));
    const limit = setTimeout(giveUp, REQUEST_TIMEOUT_MS);
    request.on('timeout', giveUp).on('error', () => undefined);
    try {
      const [response] = (await once(request, 'response')) as [IncomingMessage];
      const bytes = await readBody(response, file);
      const { statusCode = 0 } = response;
      if (statusCode === NOT_MODIFIED && stamp !== undefined) return 'unchanged';
      if (ABSENT.includes(statusCode)) return null;
      if (statusCode !== 200) throw new FleetError('bad-reply', `it answered ${statusCode} for ${file}`);
      return { bytes, stamp: stampOf(response) };
    } catch (error) {
      // The server may close an idle connection just as it is used again.
      const dropped = request.reusedSocket && errnoOf(error) === 'ECONNRESET';
      if (dropped && !this.#closed) return await this.#get(file, stamp);
      throw error;
    } finally {
      clearTimeout(limit);
    }
  }
}

async function readBody(response: IncomingMessage, file: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > MAX_SIGNED_BYTES) throw new FleetError('bad-reply', `its ${file} is over 16 MiB`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

const isEntityTag = (stamp: string): boolean => stamp.endsWith('"');

function stampOf({ headers }: IncomingMessage): string | undefined {
  const { etag, date = '', 'last-modified': modified } = headers;
  if (modified !== undefined && !(Date.parse(date) - Date.parse(modified) >= SETTLED_MS)) return undefined;
  return etag !== undefined && isEntityTag(etag) ? etag : modified;
}
