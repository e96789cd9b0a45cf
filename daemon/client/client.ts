import { EventEmitter } from 'node:events';
import { Link } from './link.js';
import { PROTOCOL_VERSION, ProtocolError, SOCKET_PATH } from './protocol.js';
import type * as wire from './protocol.js';

const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 1000;
/** These do not wait while a new connection is given back what the last one had. */
const URGENT = new Set<wire.Method>(['grants.end', 'grants.renew']);

export interface ConnectOptions {
  /** Shown by `pulsectl status`. */
  readonly name: string;
  /** Whether to come back after pulsed restarts, with the same rules, handler and subscription. Default true. */
  readonly reconnect?: boolean;
  /** Wait for pulsed to start instead of failing. */
  readonly wait?: boolean;
  /** How long a call waits for pulsed. Default 20 s. */
  readonly timeoutMs?: number;
  readonly socket?: string;
}

export type Answer = 'allow' | 'deny' | { readonly verdict: 'allow' | 'deny'; readonly remember?: wire.Memory };

/** `withdrawn` fires when no answer is wanted any more. Returning nothing leaves the question to other plug-ins. */
export type QuestionHandler = (
  question: wire.Question,
  withdrawn: AbortSignal,
) => Answer | undefined | Promise<Answer | undefined>;

/** A call that was made while pulsed was away. */
interface HeldCall {
  readonly method: wire.Method;
  send(link: Link): void;
}

interface ClientEvents {
  disconnect: [cause: ProtocolError];
  reconnect: [];
  site: [wire.Notices['site']];
  /** Something failed that no caller awaits: a question handler, or restoring a rule set. */
  warning: [Error];
}

export class Client extends EventEmitter<ClientEvents> {
  /** The uid of the person for whom this plug-in acts. */
  person = -1;
  /** True for root, but not for a governed person under sudo. */
  administrator = false;

  readonly #options: ConnectOptions;
  readonly #timeoutMs: number;
  /** What a new connection must repeat to stand where the last one stood. */
  readonly #replayed = new Map<string, (link: Link) => Promise<unknown>>();
  readonly #questions = new Map<number, AbortController>();
  readonly #held = new Set<HeldCall>();
  #link: Link | undefined;
  /** A new connection whose persistent calls are sent but not yet answered. */
  #restoring: Link | undefined;
  #closed = false;
  #onQuestion: QuestionHandler | undefined;
  #onEvent: ((event: wire.AuditEvent) => void) | undefined;

  private constructor(options: ConnectOptions) {
    super();
    this.setMaxListeners(0);
    this.#options = options;
    this.#timeoutMs = options.timeoutMs ?? 20_000;
  }

  static async connect(options: ConnectOptions): Promise<Client> {
    const client = new Client(options);
    await (options.wait ? client.#openWithRetries() : client.#open());
    return client;
  }

  /** Any method of the protocol. While pulsed is away the call waits for it, up to `timeoutMs`. */
  async call<M extends wire.Method>(method: M, params: wire.Params<M>): Promise<wire.Result<M>> {
    if (this.#link) return this.#link.call(method, params);
    const absent = (): ProtocolError => new ProtocolError('unavailable', 'not connected to pulsed');
    if (this.#closed) throw absent();
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        this.#held.delete(held);
        reject(absent());
      }, this.#timeoutMs).unref();
      const held: HeldCall = {
        method,
        send(link) {
          clearTimeout(timer);
          resolve(link.call(method, params));
        },
      };
      this.#held.add(held);
      this.#sendIfUrgent();
    });
  }

  /** Adds or replaces a named set of rules, which the kernel enforces by the time this returns. */
  async setRules(
    name: string,
    rules: readonly wire.RuleInput[],
    lifetime: wire.Lifetime = 'connection',
  ): Promise<void> {
    await this.call('rules.set', { name, rules, lifetime });
    if (lifetime === 'boot') this.#replayed.delete(`rules ${name}`);
    else this.#replayed.set(`rules ${name}`, (link) => link.call('rules.set', { name, rules }));
  }

  async removeRules(name: string): Promise<void> {
    this.#replayed.delete(`rules ${name}`);
    await this.call('rules.remove', { name });
  }

  /** Answers the questions of this plug-in's own `ask` rules or, with `all`, every question put to its user. */
  async onQuestion(handler: QuestionHandler, scope: 'own' | 'all' = 'own'): Promise<void> {
    this.#onQuestion = handler;
    await this.call('questions.listen', { scope });
    this.#replayed.set('questions', (link) => link.call('questions.listen', { scope }));
  }

  /** Replaces any earlier subscription. */
  async onEvent(listener: (event: wire.AuditEvent) => void, filter: wire.Subscription = {}): Promise<void> {
    this.#onEvent = listener;
    await this.call('events.subscribe', filter);
    this.#replayed.set('events', (link) => link.call('events.subscribe', filter));
  }

  /** Also ends the rule sets whose lifetime is the connection. */
  close(): void {
    this.#closed = true;
    this.#link?.close();
    this.#link = undefined;
  }

  async #open(): Promise<void> {
    const link: Link = new Link(this.#options.socket ?? SOCKET_PATH, this.#timeoutMs, (notice) => {
      this.#onNotice(link, notice);
    });
    try {
      const welcome = await link.call('hello', { version: PROTOCOL_VERSION, name: this.#options.name });
      this.person = welcome.person;
      this.administrator = welcome.administrator;
      const repeated = [...this.#replayed.values()].map((repeat) =>
        repeat(link).catch((error: ProtocolError) => {
          if (error.code === 'unavailable') throw error;
          this.emit('warning', error);
        }),
      );
      this.#restoring = link;
      this.#sendIfUrgent();
      await Promise.all(repeated);
    } catch (error) {
      link.close();
      throw error;
    } finally {
      this.#restoring = undefined;
    }
    if (this.#closed) return link.close();
    this.#link = link;
    this.#sendHeld(link);
    void link.closed.then((cause) => this.#lost(cause));
  }

  /** The calls before an urgent one go with it, so that pulsed can tell which grants an end has overtaken. */
  #sendIfUrgent(): void {
    if (this.#restoring && [...this.#held].some(({ method }) => URGENT.has(method))) this.#sendHeld(this.#restoring);
  }

  #sendHeld(link: Link): void {
    if (!this.#closed) for (const held of this.#held) if (this.#held.delete(held)) held.send(link);
  }

  async #openWithRetries(): Promise<void> {
    for (let delay = FIRST_RETRY_MS; !this.#closed; delay = Math.min(delay * 2, LONGEST_RETRY_MS)) {
      try {
        return await this.#open();
      } catch (error) {
        if ((error as ProtocolError).code !== 'unavailable') throw error;
      }
      await new Promise((resolve) => setTimeout(resolve, delay));
    }
  }

  async #lost(cause: ProtocolError): Promise<void> {
    this.#link = undefined;
    for (const question of this.#questions.values()) question.abort();
    this.#questions.clear();
    if (this.#closed) return;
    this.#closed = this.#options.reconnect === false;
    this.emit('disconnect', cause);
    try {
      await this.#openWithRetries();
    } catch (refusal) {
      this.#closed = true;
      this.emit('warning', refusal as Error);
    }
    if (!this.#closed) this.emit('reconnect');
  }

  #onNotice(link: Link, { notice, data }: wire.Notice): void {
    if (notice === 'question') void this.#answer(link, data);
    else if (notice === 'withdrawn') this.#questions.get(data.id)?.abort();
    else if (notice === 'event') this.#onEvent?.(data);
    else if (notice === 'site') this.emit('site', data);
  }

  async #answer(link: Link, question: wire.Question): Promise<void> {
    const withdrawal = new AbortController();
    this.#questions.set(question.id, withdrawal);
    let answer: Answer | undefined = 'deny';
    try {
      answer = await this.#onQuestion?.(question, withdrawal.signal);
    } catch (error) {
      if (!withdrawal.signal.aborted) this.emit('warning', error as Error);
    }
    if (this.#questions.get(question.id) === withdrawal) this.#questions.delete(question.id);
    if (answer === undefined || withdrawal.signal.aborted) return;
    await link
      .call('questions.answer', { id: question.id, ...(typeof answer === 'string' ? { verdict: answer } : answer) })
      .catch((error: ProtocolError) => error.code === 'not-found' || this.emit('warning', error));
  }
}

export function connect(options: ConnectOptions): Promise<Client> {
  return Client.connect(options);
}
