/** `Tokens` and `Token` in the parent process. Each call is forwarded to the device process. */
import { setMaxListeners } from 'node:events';
import { FINGER_ENROLMENT_TIMEOUT_MS, HUMAN_TIMEOUT_MS, MACHINE_TIMEOUT_MS, retryIfUnavailable } from '../deadline.js';
import { hasCode, malformed, TokenError } from '../errors.js';
import { parseId } from '../linux/readers.js';
import { SECRET_LENGTH } from '../token.js';
import type * as api from '../token.js';
import { DeviceProcess, type LaunchOptions } from './device-process.js';
import type { TokenMethod } from './wire.js';

const RESTART_MS = 1_000;
const MAX_RESTART_MS = 30_000;
const PRESENCE_POLL_MS = 500;

export class RemoteTokens implements api.Tokens {
  private readonly listeners = new Set<() => void>();
  private readonly closing = new AbortController();
  private child?: DeviceProcess;
  private listening?: DeviceProcess;
  /** Counts requests and open tokens. A device process that has leaked is replaced only when there are none. */
  private activeUses = 0;
  private restartMs = RESTART_MS / 4;

  constructor(
    private readonly launch: LaunchOptions,
    private readonly isAttached: (usbId: string) => boolean,
    private readonly onDetach: (usbId: string, listener: () => void) => () => void = () => () => undefined,
  ) {
    setMaxListeners(0, this.closing.signal);
    this.prestart();
  }

  async list(): Promise<api.Device[]> {
    const release = this.retain();
    try {
      const { value } = await retryIfUnavailable(() =>
        this.running().request({ op: 'list' }, { timeoutMs: MACHINE_TIMEOUT_MS }),
      );
      if (!Array.isArray(value)) throw malformed('the list of devices is not a list');
      return value.map(checkedDevice);
    } finally {
      release();
    }
  }

  async open(id: string, { signal, timeoutMs = MACHINE_TIMEOUT_MS }: api.Wait = {}): Promise<api.Token> {
    const release = this.retain();
    try {
      const child = this.running();
      const opened = await child.request({ op: 'open', device: id, options: { timeoutMs } }, { signal, timeoutMs });
      return new RemoteToken({ ...checkedDevice(opened.value), id }, child, opened.id, release);
    } catch (error) {
      release();
      throw error;
    }
  }

  onChange(listener: () => void): () => void {
    const entry = (): void => listener();
    this.listeners.add(entry);
    this.prestart();
    return () => void this.listeners.delete(entry);
  }

  /**
   * Unplugging is detected in this process, by inotify on the device node and by polling sysfs, so neither udev nor a
   * frozen or subverted device process can delay it. Only a card that leaves its reader is reported by the device
   * process.
   */
  onRemoval(id: string, listener: () => void): () => void {
    const done = new AbortController();
    const removed = (): void => {
      if (done.signal.aborted) return;
      stop();
      listener();
    };
    const check = (): void => {
      if (!parseId(id).usbIds.every(this.isAttached)) removed();
    };
    const poll = setInterval(check, PRESENCE_POLL_MS);
    const watches = [this.onChange(check), ...parseId(id).usbIds.map((usbId) => this.onDetach(usbId, removed))];
    const stop = (): void => {
      done.abort();
      clearInterval(poll);
      for (const stopWatching of watches) stopWatching();
      this.closing.signal.removeEventListener('abort', stop);
    };
    this.closing.signal.addEventListener('abort', stop);
    void this.cardRemoval(id, done.signal).then(removed);
    return stop;
  }

  async close(): Promise<void> {
    this.closing.abort();
    await this.child?.stop();
  }

  private async cardRemoval(device: string, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      try {
        await this.running().request({ op: 'card-removal', device }, { signal });
        return;
      } catch {
        await new Promise((resolve) => setTimeout(resolve, RESTART_MS).unref());
      }
    }
  }

  private retain(): () => void {
    this.activeUses++;
    return () => {
      if (--this.activeUses > 0 || !this.child?.needsRestart) return;
      void this.child.stop();
      this.prestart();
    };
  }

  /** Starts the process before it is needed. If it cannot start, the next request reports why. */
  private prestart(): void {
    try {
      this.running();
    } catch (error) {
      if (!hasCode(error, 'unavailable', 'cancelled')) throw error;
    }
  }

  private running(): DeviceProcess {
    if (this.closing.signal.aborted) throw new TokenError('cancelled');
    if (!this.child?.alive) {
      const started = performance.now();
      this.child = new DeviceProcess(this.launch, () => [...this.listeners].forEach((listener) => listener()));
      void this.child.exited.then(() => {
        // Back off if it keeps dying. A new process reports a change, to cover any events that were missed.
        const lasted = performance.now() - started > MAX_RESTART_MS / 4;
        this.restartMs = lasted ? RESTART_MS / 4 : Math.min(2 * this.restartMs, MAX_RESTART_MS);
        setTimeout(() => this.prestart(), this.restartMs).unref();
      });
    }
    if (this.listeners.size > 0 && this.listening !== this.child) (this.listening = this.child).listen();
    return this.child;
  }
}

class RemoteToken implements api.Token {
  private closed?: Promise<void>;

  constructor(
    readonly device: api.Device,
    private readonly child: DeviceProcess,
    private readonly handle: number,
    private readonly release: () => void,
  ) {}

  info(wait: api.Wait & api.ApplicationChoice = {}): Promise<api.TokenInfo> {
    return this.call('info', [], wait);
  }

  async read(wait: api.Wait = {}): Promise<Uint8Array | undefined> {
    const stored = await this.call('read', [], wait);
    return stored === undefined ? undefined : checkedBytes(stored);
  }

  checkRoom(bytes: Uint8Array, wait: api.Wait = {}): Promise<void> {
    return this.call('checkRoom', [bytes], wait);
  }

  write(bytes: Uint8Array, how: api.Verification & api.Management = {}): Promise<void> {
    return this.call('write', [bytes], how, HUMAN_TIMEOUT_MS);
  }

  async sign(message: Uint8Array, how: api.Verification = {}): Promise<api.TokenSignature> {
    const signed = await this.call<Partial<api.TokenSignature> | undefined>('sign', [message], how, HUMAN_TIMEOUT_MS);
    return {
      signature: checkedBytes(signed?.signature),
      ...(signed?.authData !== undefined && { authData: checkedBytes(signed.authData) }),
      ...(signed?.secret !== undefined && { secret: checkedBytes(signed.secret, SECRET_LENGTH) }),
    };
  }

  setPin(pin: string, options: api.Wait & api.ApplicationChoice & { current?: string } = {}): Promise<void> {
    return this.call('setPin', [pin], options);
  }

  async enrolFinger(options: api.Wait & { pin: string }): Promise<Uint8Array> {
    return checkedBytes(await this.call('enrolFinger', [], options, FINGER_ENROLMENT_TIMEOUT_MS));
  }

  listFingers(options: api.Wait & { pin: string }): Promise<Uint8Array[]> {
    return this.call('listFingers', [], options);
  }

  removeFinger(id: Uint8Array, options: api.Wait & { pin: string }): Promise<void> {
    return this.call('removeFinger', [id], options);
  }

  checkEnrolment(request: api.EnrolmentRequest): Promise<api.EnrolmentCheck> {
    return this.call('checkEnrolment', [], request, HUMAN_TIMEOUT_MS);
  }

  createKey(request: api.KeyRequest): Promise<api.NewKey> {
    return this.call('createKey', [], request, HUMAN_TIMEOUT_MS);
  }

  commitKey(bytes: Uint8Array, request: api.KeyRequest): Promise<api.Commitment> {
    return this.call('commitKey', [bytes], request, HUMAN_TIMEOUT_MS);
  }

  discardKey(request: api.KeyRequest): Promise<void> {
    return this.call('discardKey', [], request, HUMAN_TIMEOUT_MS);
  }

  unblock(options: api.Wait & { pin: string }): Promise<void> {
    return this.call('unblock', [], options);
  }

  close(): Promise<void> {
    return (this.closed ??= this.call('close', [], {}).then(this.release, this.release));
  }

  private async call<T>(
    method: TokenMethod,
    args: unknown[],
    wait: api.Wait,
    defaultMs = MACHINE_TIMEOUT_MS,
  ): Promise<T> {
    const { signal, onProgress, timeoutMs = defaultMs, ...rest } = wait;
    const operation = {
      op: 'call',
      handle: this.handle,
      method,
      args,
      options: { ...rest, timeoutMs },
      isWatched: !!onProgress,
    } as const;
    return (await this.child.request(operation, { signal, onProgress, timeoutMs })).value as T;
  }
}

function checkedBytes(value: unknown, length?: number): Uint8Array {
  if (!(value instanceof Uint8Array)) throw malformed('bytes were expected');
  if (length !== undefined && value.length !== length) throw malformed(`${length} bytes were expected`);
  return value;
}

function checkedDevice(value: unknown): api.Device {
  const { id, name, serial } = (value ?? {}) as Record<string, unknown>;
  if (typeof id !== 'string' || typeof name !== 'string') throw malformed('a device has no name');
  return { id, name, ...(typeof serial === 'string' && { serial }) };
}
