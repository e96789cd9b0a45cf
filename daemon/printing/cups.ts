/** cupsd, through its local socket. lpadmin would treat quotes, commas and backslashes in a user's name as syntax. */
import { existsSync } from 'node:fs';
import { request, type IncomingMessage } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { errnoOf } from '../../common/index.js';
import { ACCESS_LOG, type RefusedJob, watchAccessLog } from './access-log.js';
import { decodeResponse, encodeRequest, TAG, type Attribute, type Attributes, type IppResponse } from './ipp.js';

export const CUPS_SOCKET = '/run/cups/cups.sock';

const TIMEOUT_MS = 15_000;
const CONFIGURATION = '/admin/conf/cupsd.conf';
const OPERATION = { getPrinters: 0x4002, modifyPrinter: 0x4003, modifyClass: 0x4006, createLocalPrinter: 0x4028 };
const [FIRST_ERROR, NOT_FOUND] = [0x400, 0x406];
const LIST = { allow: 'requesting-user-name-allowed', deny: 'requesting-user-name-denied' };

/** Who may print to a queue. An empty list admits everyone. */
export interface QueueAccess {
  readonly policy: string;
  readonly list: 'allow' | 'deny';
  readonly users: readonly string[];
}

export interface Queue {
  readonly name: string;
  readonly device: string;
  /** Only a class has these. */
  readonly members?: readonly string[];
  readonly access: QueueAccess;
}

export interface Spooler {
  readonly socket: string;
  /** Nothing if CUPS is not installed or not running. */
  queues(): Promise<Queue[] | undefined>;
  setAccess(queue: Queue, access: QueueAccess): Promise<void>;
  configuration(): Promise<string>;
  /** cupsd then restarts, and forgets its temporary queues. */
  configure(text: string): Promise<void>;
  /** Whether someone who has not authenticated may make a temporary queue. */
  admitsTemporaryQueues(): Promise<boolean>;
  /** Returns the function that stops it. Throws if CUPS keeps no access log in the usual place. */
  onRefusal(listener: (job: RefusedJob) => void): () => void;
}

export class Cups implements Spooler {
  constructor(readonly socket: string) {}

  onRefusal(listener: (job: RefusedJob) => void): () => void {
    return watchAccessLog(ACCESS_LOG, listener);
  }

  async queues(): Promise<Queue[] | undefined> {
    if (!existsSync(this.socket)) return undefined;
    const wanted = ['printer-name', 'printer-uri-supported', 'device-uri', 'member-names', 'printer-op-policy'];
    try {
      const { printers } = await this.#call('/', OPERATION.getPrinters, [
        [TAG.keyword, 'requested-attributes', ...wanted, ...Object.values(LIST)],
      ]);
      return printers.map(queueOf);
    } catch (error) {
      if (['ENOENT', 'ECONNREFUSED'].includes(errnoOf(error) ?? '')) return undefined;
      throw error;
    }
  }

  async setAccess({ name, members }: Queue, { policy, list, users }: QueueAccess): Promise<void> {
    const uri = `ipp://localhost/${members ? 'classes' : 'printers'}/${encodeURIComponent(name)}`;
    await this.#call(
      '/admin/',
      members ? OPERATION.modifyClass : OPERATION.modifyPrinter,
      [[TAG.uri, 'printer-uri', uri]],
      [
        users.length > 0 ? [TAG.name, LIST[list], ...users] : [TAG.name, LIST.allow, 'all'],
        [TAG.name, 'printer-op-policy', policy],
      ],
    );
  }

  async configuration(): Promise<string> {
    // Latin-1 gives back every byte as it was.
    return (await this.#sendAsRoot('GET', CONFIGURATION)).toString('latin1');
  }

  async configure(text: string): Promise<void> {
    await this.#sendAsRoot('PUT', CONFIGURATION, Buffer.from(text, 'latin1'));
  }

  async admitsTemporaryQueues(): Promise<boolean> {
    // cupsd checks its policy first. With no name and no device, the request then fails and makes nothing.
    const probe = encodeRequest(OPERATION.createLocalPrinter, [[TAG.uri, 'printer-uri', 'ipp://localhost/']]);
    const { status } = await this.#send('POST', '/', probe);
    return status !== 401 && status !== 403;
  }

  async #call(path: string, code: number, operation: Attribute[], printer?: Attribute[]): Promise<IppResponse> {
    const response = decodeResponse(await this.#sendAsRoot('POST', path, encodeRequest(code, operation, printer)));
    if (response.status < FIRST_ERROR || (response.status === NOT_FOUND && code === OPERATION.getPrinters))
      return response;
    throw new Error(response.operation.get('status-message')?.[0] ?? `IPP status 0x${response.status.toString(16)}`);
  }

  async #sendAsRoot(method: string, path: string, data?: Buffer): Promise<Buffer> {
    const { status, body } = await this.#send(method, path, data, { authorization: 'PeerCred root' });
    if (status >= 300) throw new Error(`cupsd answered ${method} ${path} with HTTP status ${status}`);
    return body;
  }

  async #send(method: string, path: string, data?: Buffer, more = {}): Promise<{ status: number; body: Buffer }> {
    const headers = { ...more, ...(method === 'POST' && { 'content-type': 'application/ipp' }) };
    const options = {
      socketPath: this.socket,
      method,
      path,
      headers,
      agent: false,
      signal: AbortSignal.timeout(TIMEOUT_MS),
    };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request(options, resolve).on('error', reject).end(data);
    });
    return { status: response.statusCode ?? 500, body: await buffer(response) };
  }
}

function queueOf(attributes: Attributes): Queue {
  const first = (name: string): string => attributes.get(name)?.[0] ?? '';
  const isClass = /\/classes\/[^/]+$/.test(first('printer-uri-supported'));
  const list = attributes.has(LIST.allow) ? 'allow' : 'deny';
  return {
    name: first('printer-name'),
    device: first('device-uri'),
    members: isClass ? (attributes.get('member-names') ?? []) : undefined,
    access: { policy: first('printer-op-policy'), list, users: attributes.get(LIST[list]) ?? [] },
  };
}
