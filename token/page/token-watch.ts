/** Keeps the list of plugged-in tokens current. It holds a token only while reading it, so logins here go on working. */
import { currentRoot } from '../../policy-schema/index.js';
import { awaitedBy, DeskSession, type DeskSessionOptions, type DeskUi, isLoaner, listTokens } from '../desk/index.js';
import type { Tokens } from '../device/index.js';
import type { Failure, ShownToken } from './state.js';
import { failureOf } from './wording.js';

/** A token that another program holds is tried again after this long. */
const RETRY_MS = 3000;

const silentUi = (signal: AbortSignal): DeskUi => ({
  signal,
  note: () => undefined,
  report: () => undefined,
  askSecret: async () => undefined,
  confirm: async () => false,
});

async function readTokens(session: DeskSession): Promise<ShownToken[]> {
  const { desk, tokens } = session;
  const [summaries, attached] = [await listTokens(session), await tokens.list()];
  return summaries.map((summary) => {
    const wallet = attached.find(({ device }) => device.id === summary.device.id)?.wallet;
    if (!wallet || !desk.exists) return summary;
    const isRoot = currentRoot(desk.trust).keys.includes(wallet.key);
    return {
      ...summary,
      isRoot,
      isLoaner: isLoaner(desk, wallet),
      awaits: awaitedBy(desk, wallet).map(({ name }) => name),
    };
  });
}

export class TokenWatch {
  tokens: readonly ShownToken[] = [];
  problem: Failure | undefined;
  /** For sessions, which close their tokens when they end. The device process stays for the next. */
  readonly sessionOptions: DeskSessionOptions;
  readonly #stopListening: () => void;
  #reading = { abort: new AbortController(), done: Promise.resolve() };
  #retry: NodeJS.Timeout | undefined;
  #isPaused = false;

  constructor(
    private readonly source: Tokens,
    options: DeskSessionOptions,
    private readonly onChange: () => void,
  ) {
    const shared: Tokens = {
      list: () => source.list(),
      open: (id, wait) => source.open(id, wait),
      onChange: (listener) => source.onChange(listener),
      onRemoval: (id, listener) => source.onRemoval(id, listener),
      close: async () => undefined,
    };
    this.sessionOptions = { ...options, startTokens: () => shared };
    this.#stopListening = source.onChange(() => void this.refresh());
  }

  /** A reading that is under way is out of date, and is given up. */
  refresh(): Promise<void> {
    if (this.#isPaused) return Promise.resolve();
    const abort = new AbortController();
    this.#reading = { abort, done: this.#stopReading().then(() => this.#read(abort.signal)) };
    return this.#reading.done;
  }

  /** Leaves the tokens to `work`, and then starts to read them again. */
  async whilePaused<T>(work: () => Promise<T>): Promise<T> {
    this.#isPaused = true;
    try {
      await this.#stopReading();
      return await work();
    } finally {
      this.#isPaused = false;
      void this.refresh();
    }
  }

  /** Resolves when the latest reading has ended. */
  get settled(): Promise<void> {
    return this.#reading.done;
  }

  async close(): Promise<void> {
    this.#isPaused = true;
    this.#stopListening();
    await this.#stopReading();
    await this.source.close();
  }

  #stopReading(): Promise<void> {
    clearTimeout(this.#retry);
    this.#reading.abort.abort();
    return this.#reading.done;
  }

  async #read(signal: AbortSignal): Promise<void> {
    if (signal.aborted) return;
    const session = new DeskSession(silentUi(signal), this.sessionOptions);
    try {
      // One that has gone is dropped at once, since reading the others may wait on one that is silent.
      const present = new Set((await this.source.list()).map(({ id }) => id));
      this.tokens = this.tokens.filter(({ device }) => present.has(device.id));
      this.onChange();
      [this.tokens, this.problem] = [await readTokens(session), undefined];
    } catch (error) {
      if (!signal.aborted) this.problem = failureOf(error);
    } finally {
      await session.close();
    }
    if (signal.aborted) return;
    const isUnread = this.problem ?? this.tokens.some(({ application }) => !application);
    if (isUnread) this.#retry = setTimeout(() => void this.refresh(), RETRY_MS);
    this.onChange();
  }
}
