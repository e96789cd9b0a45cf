/** Serves the page on loopback. GET gives its fixed files. All else is a POST of JSON to /api/NAME, with the secret. */
import { EventEmitter, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { errnoOf, PulseError, UsageError } from '../../common/index.js';
import { dispatch } from './api.js';
import { Guard, SECURITY_HEADERS, startingUid } from './guard.js';
import { OpenDesk, type PageOptions } from './open-desk.js';
import { unreachable } from './unreachable.js';
import { failureOf, toJson } from './wording.js';

export interface RunningPage {
  /** The secret is in its fragment, which a browser sends to no server. */
  readonly link: string;
  /** `watchers` gives the number of pages that are open, and `quit` is the person's wish to close the desk. */
  readonly events: EventEmitter<{ watchers: [count: number]; quit: [] }>;
  close(): Promise<void>;
}

/** A file of 16 MiB in base64, and a little more. */
const LARGEST_REQUEST = 24 * 1024 * 1024;

const FILES = {
  '/': ['index.html', 'text/html'],
  '/page.js': ['page.js', 'text/javascript'],
  '/page.css': ['page.css', 'text/css'],
  '/icon.svg': ['icon.svg', 'image/svg+xml'],
};

function send(response: ServerResponse, status: number, type: string, body: string | Buffer): void {
  response.writeHead(status, { ...SECURITY_HEADERS, 'Content-Type': `${type}; charset=utf-8` }).end(body);
}

async function readJson(request: IncomingMessage): Promise<unknown> {
  if (!(Number(request.headers['content-length']) <= LARGEST_REQUEST)) {
    throw new PulseError('too-large', 'the request must state its length, which is at most 24 MiB');
  }
  const chunks: Buffer[] = [];
  for await (const chunk of request) chunks.push(chunk as Buffer);
  try {
    return JSON.parse(Buffer.concat(chunks).toString());
  } catch {
    // The parser's own message quotes the text, which may hold a PIN.
    throw new UsageError('the request is not JSON');
  }
}

/** Sends the desk's state as a line of JSON, and again whenever it changes. */
function watch(desk: OpenDesk, response: ServerResponse): void {
  let [sent, isDue] = ['', false];
  function flush(): void {
    isDue = false;
    const line = `${toJson(desk.state)}\n`;
    if (line !== sent && !response.destroyed) response.write((sent = line));
  }
  function schedule(): void {
    if (!isDue) setImmediate(flush);
    isDue = true;
  }
  response.writeHead(200, { ...SECURITY_HEADERS, 'Content-Type': 'application/x-ndjson' });
  desk.on('change', schedule);
  response.once('close', () => desk.off('change', schedule));
  flush();
}

export async function startPage(options: PageOptions): Promise<RunningPage> {
  const files = new Map(
    Object.entries(FILES).map(([path, [name, type = '']]) => [
      path,
      { type, body: readFileSync(new URL(`static/${name}`, import.meta.url)) },
    ]),
  );
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening').catch((error: unknown) => {
    throw errnoOf(error) === 'EPERM' ? unreachable(error) : error;
  });
  const guard = new Guard(`127.0.0.1:${(server.address() as AddressInfo).port}`, options.uid ?? startingUid());
  const events: RunningPage['events'] = new EventEmitter();
  const desk = new OpenDesk(options).on('quit', () => setImmediate(() => events.emit('quit')));
  let watchers = 0;

  async function handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const refusal = await guard.refusalOf(request);
    if (refusal) return send(response.setHeader('Connection', 'close'), 403, 'text/plain', refusal);
    const file = request.method === 'GET' && files.get(request.url ?? '');
    if (file) return send(response, 200, file.type, file.body);
    const name = request.method === 'POST' && /^\/api\/(\w+)$/.exec(request.url ?? '')?.[1];
    if (!name) return send(response, 404, 'text/plain', 'There is no such page.');
    if (!guard.admits(request))
      return send(response.setHeader('Connection', 'close'), 401, 'text/plain', 'Open the desk by its link.');
    const input = await readJson(request);
    if (name !== 'watch') return send(response, 200, 'application/json', toJson(await dispatch(desk, name, input)));
    events.emit('watchers', ++watchers);
    response.once('close', () => events.emit('watchers', --watchers));
    watch(desk, response);
  }
  server.on('request', (request: IncomingMessage, response: ServerResponse) => {
    handle(request, response).catch((error: unknown) => {
      if (response.headersSent) response.destroy();
      else send(response, 422, 'application/json', toJson(failureOf(error)));
    });
  });

  async function close(): Promise<void> {
    server.close().closeAllConnections();
    await desk.close();
  }
  return { link: `${guard.origin}/#key=${guard.secret}`, events, close };
}
