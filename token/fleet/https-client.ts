/** GET over HTTPS as a bank's network has it: through a proxy, and after redirects. Connections are kept alive. */
import { once } from 'node:events';
import { type IncomingHttpHeaders, type IncomingMessage, type OutgoingHttpHeaders, STATUS_CODES } from 'node:http';
import { Agent, get } from 'node:https';
import { TLSSocket } from 'node:tls';
import { HttpsProxyAgent } from 'https-proxy-agent';
import { getProxyForUrl } from 'proxy-from-env';
import { errnoOf } from '../../common/index.js';
import { MAX_SIGNED_BYTES } from '../../policy-schema/index.js';
import { secureContextFor } from './authorities.js';
import { FleetError, reasonOf } from './errors.js';
import { IDLE_TIMEOUT_MS, REQUEST_TIMEOUT_MS } from './source.js';

const REDIRECTS = [301, 302, 303, 307, 308];
const MOST_REDIRECTS = 5;
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

export interface Reply {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
}

/** "403 Forbidden". The server's own words are not shown. */
export function describeStatus(status: number): string {
  return `${status} ${STATUS_CODES[status] ?? ''}`.trimEnd();
}

export class HttpsClient {
  /** By the proxy's URL, which is empty for a direct connection. */
  readonly #agents = new Map<string, Agent>();

  constructor(private readonly ca: string | undefined) {}

  async get(first: URL, headers: OutgoingHttpHeaders): Promise<Reply> {
    let url = first;
    for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
      const reply = await this.#request(url, headers);
      const { location } = reply.headers;
      if (!REDIRECTS.includes(reply.status) || location === undefined) return reply;
      const next = URL.canParse(location, url.href) ? new URL(location, url) : undefined;
      if (next?.protocol !== 'https:')
        throw new FleetError('bad-reply', 'it redirects to an address that is not HTTPS');
      url = next;
    }
    throw new FleetError('bad-reply', `it redirects more than ${MOST_REDIRECTS} times`);
  }

  /** Rejects the request in progress. A later one connects again. */
  close(): void {
    for (const agent of this.#agents.values()) agent.destroy();
    this.#agents.clear();
  }

  async #request(url: URL, headers: OutgoingHttpHeaders): Promise<Reply> {
    const proxy = LOOPBACK.test(url.hostname) ? '' : getProxyForUrl(url.href);
    const agent = this.#agentFor(proxy);
    const options = { agent, headers, secureContext: secureContextFor(this.ca) };
    const request = get(url, options).on('error', () => undefined);
    let giveUp = (): void => undefined;
    // A request that still waits for its proxy has no socket, and destroying it would end nothing.
    const late = new Promise<never>((_, reject) => {
      giveUp = () => reject(new FleetError('unreachable', 'it did not answer in time'));
    });
    const [idle, limit] = [setTimeout(giveUp, IDLE_TIMEOUT_MS), setTimeout(giveUp, REQUEST_TIMEOUT_MS)];
    try {
      const [response] = (await Promise.race([once(request, 'response'), late])) as [IncomingMessage];
      const status = response.statusCode ?? 0;
      if (!(response.socket instanceof TLSSocket))
        throw new FleetError('unreachable', `${nameOf(proxy)} answered ${describeStatus(status)}`);
      return { status, headers: response.headers, body: await Promise.race([readBody(response, idle), late]) };
    } catch (cause) {
      request.destroy();
      if (cause instanceof FleetError) throw cause;
      // The server may close an idle connection just as it is used again.
      const dropped = request.reusedSocket && errnoOf(cause) === 'ECONNRESET';
      if (dropped && this.#agents.get(proxy) === agent) return await this.#request(url, headers);
      throw new FleetError('unreachable', reasonOf(cause) + (proxy && ` (through ${nameOf(proxy)})`), { cause });
    } finally {
      [idle, limit].forEach(clearTimeout);
    }
  }

  /** No TLS session is resumed, since that would repeat a verdict from before the authorities changed. */
  #agentFor(proxy: string): Agent {
    if (proxy && !URL.canParse(proxy)) throw new FleetError('unreachable', 'https_proxy is not a URL');
    const agent =
      this.#agents.get(proxy) ??
      (proxy
        ? new HttpsProxyAgent(proxy, { keepAlive: true, secureContext: secureContextFor(undefined) })
        : new Agent({ keepAlive: true, maxCachedSessions: 0 }));
    this.#agents.set(proxy, agent as Agent);
    return agent as Agent;
  }
}

/** Without the password that its URL may hold. */
function nameOf(proxy: string): string {
  return `the proxy ${new URL(proxy).host}`;
}

async function readBody(response: IncomingMessage, idle: NodeJS.Timeout): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    idle.refresh();
    if ((size += chunk.length) > MAX_SIGNED_BYTES) throw new FleetError('bad-reply', 'its reply is over 16 MiB');
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
