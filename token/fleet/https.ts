/** Reads a directory from any static web server. An unchanged file costs one conditional request. */
import type { IncomingHttpHeaders } from 'node:http';
import { FleetError } from './errors.js';
import { describeStatus, HttpsClient } from './https-client.js';
import { fileName, isPolicyName } from './layout.js';
import type { DirectoryEntry, DirectorySettings, DirectorySource } from './source.js';

const [OK, NOT_MODIFIED, FORBIDDEN] = [200, 304, 403];
const ABSENT = [404, 410];
/** ETag and Last-Modified often have a resolution of one second, so they are not relied on for a file this new. */
const SETTLED_MS = 2_000;
const WEB_PAGE = /^\s*<(!doctype|html|head)\b/i;

export class HttpsSource implements DirectorySource {
  readonly #folder: URL;
  readonly #client: HttpsClient;

  constructor(url: string, { ca }: DirectorySettings) {
    this.#folder = new URL(url.endsWith('/') ? url : `${url}/`);
    this.#client = new HttpsClient(ca);
  }

  async *changes(seen: ReadonlyMap<string, string | undefined>): AsyncGenerator<[string, DirectoryEntry | null]> {
    for (const [name, stamp] of seen) {
      const entry = await this.#get(name, stamp);
      if (entry !== 'unchanged') yield [name, entry];
    }
  }

  close(): void {
    this.#client.close();
  }

  async #get(name: string, stamp: string | undefined): Promise<DirectoryEntry | null | 'unchanged'> {
    const file = fileName(name);
    const condition =
      stamp === undefined ? {} : { [isEntityTag(stamp) ? 'if-none-match' : 'if-modified-since']: stamp };
    const url = new URL(file, this.#folder);
    const { status, headers, body } = await this.#client.get(url, { 'cache-control': 'no-cache', ...condition });
    if (status === NOT_MODIFIED && stamp !== undefined) return 'unchanged';
    // An object store that forbids listing answers 403 for a missing file, and only a policy may be missing.
    if (ABSENT.includes(status) || (status === FORBIDDEN && isPolicyName(name))) return null;
    const gateway = 'it, or a gateway before it,';
    if (status !== OK) throw new FleetError('bad-reply', `${gateway} answered ${describeStatus(status)} for ${file}`);
    if (WEB_PAGE.test(body.toString('latin1', 0, 256)))
      throw new FleetError('bad-reply', `${gateway} sent a web page in place of ${file}`);
    return { bytes: body, stamp: stampOf(headers) };
  }
}

const isEntityTag = (stamp: string): boolean => stamp.endsWith('"');

function stampOf(headers: IncomingHttpHeaders): string | undefined {
  const { etag, date = '', 'last-modified': modified } = headers;
  if (modified !== undefined && !(Date.parse(date) - Date.parse(modified) >= SETTLED_MS)) return undefined;
  return etag !== undefined && isEntityTag(etag) ? etag : modified;
}
