/** One run of the device process, as its caller sees it. A token may have subverted it, so it is not trusted. */
import { spawn, type ChildProcess } from 'node:child_process';
import type { Duplex } from 'node:stream';
import { printable } from '../../../common/index.js';
import { isTokenErrorCode, TokenError, type TokenErrorFacts } from '../errors.js';
import type { Progress, Wait } from '../token.js';
import { receive, send, type FromChild, type Operation } from './wire.js';

const START_LIMIT_MS = 60_000;
/** Beyond a deadline or a cancellation, how long the process has to tidy up and say so before it is killed. */
const GRACE_MS = 6_000;
/** Each leak may be a blocked PC/SC call, which keeps a pool thread, so there are more threads than tolerated leaks. */
const THREADS = 32;
const LEAK_LIMIT = 24;

export interface Launch {
  /** The script and its arguments. */
  argv: string[];
  /** Whom to run it as. Throws if there is nobody suitable. */
  account(): { uid?: number; gid?: number };
}

interface Pending {
  resolve(value: unknown): void;
  reject(error: TokenError): void;
  onProgress: Wait['onProgress'];
}

export class Child {
  readonly exited: Promise<void>;
  private readonly process: ChildProcess;
  private readonly stream: Duplex;
  private readonly pending = new Map<number, Pending>();
  private readonly ready: Promise<void>;
  private lastId = 0;
  private leaks = 0;
  private failure?: TokenError;

  constructor({ argv, account }: Launch, onChange: () => void) {
    this.process = spawn(process.execPath, ['--max-old-space-size=128', '--max-semi-space-size=1', ...argv], {
      // Nothing of the caller's environment: PCSCLITE_CSOCK_NAME or NODE_OPTIONS would redirect the process.
      env: { UV_THREADPOOL_SIZE: `${THREADS}`, MALLOC_ARENA_MAX: '1' },
      cwd: '/',
      stdio: ['ignore', 'ignore', 'inherit', 'pipe'],
      ...account(),
    });
    this.stream = this.process.stdio[3] as Duplex;
    const lost = (): void => this.kill(new TokenError('unavailable', { detail: 'the device process stopped' }));
    this.stream.on('error', lost).on('close', lost);
    this.exited = new Promise<unknown>((resolve) => this.process.on('error', resolve).on('exit', resolve)).then(lost);
    this.ready = new Promise((resolve) => {
      const limit = setTimeout(lost, START_LIMIT_MS);
      const started = (): void => resolve(clearTimeout(limit));
      void this.exited.then(started);
      receive(this.stream, (message) => this.take(message as FromChild, started, onChange));
    });
  }

  get alive(): boolean {
    return !this.failure;
  }

  /** Whether it has leaked enough to be replaced at the next quiet moment. */
  get worn(): boolean {
    return this.leaks >= LEAK_LIMIT;
  }

  listen(): void {
    send(this.stream, { op: 'listen' });
  }

  /** The deadline runs once the process has started. Without `timeoutMs` there is none. */
  async request(operation: Operation, wait: Wait): Promise<{ id: number; value: unknown }> {
    await this.ready;
    if (this.failure) throw this.failure;
    if (wait.signal?.aborted) throw new TokenError('cancelled');
    const id = ++this.lastId;
    const timers: NodeJS.Timeout[] = [];
    const killAfter = (ms: number): unknown => timers.push(setTimeout(() => this.kill(new TokenError('timeout')), ms));
    const cancel = (): void => {
      send(this.stream, { op: 'cancel', id });
      killAfter(GRACE_MS);
    };
    if (wait.timeoutMs !== undefined) killAfter(wait.timeoutMs + GRACE_MS);
    wait.signal?.addEventListener('abort', cancel);
    try {
      const value = await new Promise((resolve, reject) => {
        this.pending.set(id, { resolve, reject, onProgress: wait.onProgress });
        send(this.stream, { ...operation, id });
      });
      return { id, value };
    } catch (error) {
      throw wait.signal?.aborted ? new TokenError('cancelled') : error;
    } finally {
      this.pending.delete(id);
      timers.forEach(clearTimeout);
      wait.signal?.removeEventListener('abort', cancel);
    }
  }

  /** Lets the process close its tokens first. */
  async stop(): Promise<void> {
    this.fail(new TokenError('cancelled'));
    this.stream.end();
    const limit = setTimeout(() => this.process.kill('SIGKILL'), GRACE_MS);
    await this.exited;
    clearTimeout(limit);
  }

  kill(failure: TokenError): void {
    this.fail(failure);
    this.process.kill('SIGKILL');
  }

  private fail(failure: TokenError): void {
    this.failure ??= failure;
    for (const { reject } of this.pending.values()) reject(this.failure);
  }

  private take(message: FromChild, started: () => void, onChange: () => void): void {
    if (message.event === 'ready') started();
    else if (message.event === 'change') onChange();
    else if (message.event === 'leak') this.leaks++;
    else if (message.event === 'progress')
      this.pending.get(message.id)?.onProgress?.(checkedProgress(message.progress));
    else if (message.event === 'result') this.pending.get(message.id)?.resolve(message.value);
    else if (message.event === 'error' && isTokenErrorCode(message.code)) {
      this.pending.get(message.id)?.reject(new TokenError(message.code, checkedFacts(message.facts)));
    } else throw new TypeError('unknown message');
  }
}

// These end up in prompts and logs.
const words = (value: unknown): string => printable(String(value).slice(0, 200));

function checkedFacts({ detail, triesLeft, needed, capacity }: TokenErrorFacts): TokenErrorFacts {
  return {
    ...(detail !== undefined && { detail: words(detail) }),
    ...(triesLeft !== undefined && { triesLeft: Number(triesLeft) }),
    ...(needed !== undefined && { needed: Number(needed), capacity: Number(capacity) }),
  };
}

function checkedProgress(progress: Progress): Progress {
  if (progress.step === 'no-match') return { step: 'no-match', triesLeft: Number(progress.triesLeft) };
  if (progress.step !== 'sample') return { step: 'touch' };
  const { remaining, problem } = progress;
  return { step: 'sample', remaining: Number(remaining), ...(problem !== undefined && { problem: words(problem) }) };
}
