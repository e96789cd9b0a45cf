/** Starts one device process and sends it requests. A token may have subverted it, so its replies are not trusted. */
import { spawn, type ChildProcess } from 'node:child_process';
import type { Duplex } from 'node:stream';
import { printable } from '../../../common/index.js';
import { isTokenErrorCode, TokenError, type TokenErrorFacts } from '../errors.js';
import type { Progress, Wait } from '../token.js';
import { receive, send, type DeviceOperation, type FromChild } from './wire.js';

const START_LIMIT_MS = 60_000;
/** How long the process has to answer after a deadline or a cancellation, before it is killed. */
const GRACE_MS = 6_000;
/** Each leak may be a blocked PC/SC call, which keeps a pool thread, so there are more threads than tolerated leaks. */
const THREADS = 32;
const LEAK_LIMIT = 24;

export interface LaunchOptions {
  /** The script and its arguments. */
  argv: string[];
  /** The account to run it as. Throws if there is no suitable one. */
  account(): { uid?: number; gid?: number };
}

interface Pending {
  resolve(value: unknown): void;
  reject(error: TokenError): void;
  onProgress: Wait['onProgress'];
}

export class DeviceProcess {
  readonly exited: Promise<void>;
  private readonly process: ChildProcess;
  private readonly stream: Duplex;
  private readonly pending = new Map<number, Pending>();
  private readonly ready: Promise<void>;
  private lastId = 0;
  private leaks = 0;
  private failure?: TokenError;

  constructor({ argv, account }: LaunchOptions, onChange: () => void) {
    this.process = spawn(process.execPath, ['--max-old-space-size=128', '--max-semi-space-size=1', ...argv], {
      // The environment is not inherited, since PCSCLITE_CSOCK_NAME or NODE_OPTIONS could redirect the process.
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
      receive(this.stream, (message) => this.onMessage(message as FromChild, started, onChange));
    });
  }

  get alive(): boolean {
    return !this.failure;
  }

  /** Whether it has leaked so many native objects that it should be replaced when it is next idle. */
  get needsRestart(): boolean {
    return this.leaks >= LEAK_LIMIT;
  }

  listen(): void {
    send(this.stream, { op: 'listen' });
  }

  /** The deadline runs once the process has started. Without `timeoutMs` there is none. */
  async request(operation: DeviceOperation, wait: Wait): Promise<{ id: number; value: unknown }> {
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

  private onMessage(message: FromChild, started: () => void, onChange: () => void): void {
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

// Text from the device process ends up in prompts and logs.
const safeText = (value: unknown): string => printable(String(value).slice(0, 200));

function checkedFacts({ detail, triesLeft, needed, capacity }: TokenErrorFacts): TokenErrorFacts {
  return {
    ...(detail !== undefined && { detail: safeText(detail) }),
    ...(triesLeft !== undefined && { triesLeft: Number(triesLeft) }),
    ...(needed !== undefined && { needed: Number(needed), capacity: Number(capacity) }),
  };
}

function checkedProgress(progress: Progress): Progress {
  if (progress.step === 'no-match') return { step: 'no-match', triesLeft: Number(progress.triesLeft) };
  if (progress.step !== 'sample') return { step: 'touch' };
  const { remaining, problem } = progress;
  return { step: 'sample', remaining: Number(remaining), ...(problem !== undefined && { problem: safeText(problem) }) };
}
