// What the two applications share: the stored state, the sensor, and the counters that guard both.
import { Faults } from './faults.js';
import type { Sensor } from './sensor.js';
import { fingerTries, type Secret, type TokenState } from './state.js';
import { traitsOf, type Traits } from './traits.js';

export type FingerResult = 'match' | 'mismatch' | 'blocked' | 'timeout';

export class Chip {
  readonly faults = new Faults();
  /** When the last HID request came. */
  hidUsedAt = -Infinity;
  #computations = 0;

  constructor(
    readonly state: TokenState,
    readonly sensor: Sensor,
    /** Makes the state durable. Interfaces call it before they let a reply out. */
    readonly commit: () => void,
    readonly pullOut: () => void,
  ) {}

  get traits(): Traits {
    return traitsOf(this.state);
  }

  /** Counts a message, lets `handle` answer it, and applies the faults that lose it or its reply. */
  async deliver(handle: () => Promise<Buffer>): Promise<Buffer | undefined> {
    this.faults.messages++;
    const fault = this.faults.current;
    if (fault === 'silent' || fault === 'busy') return undefined;
    const reply = fault === 'pull-before' ? undefined : await handle();
    this.commit();
    if (fault !== 'pull-before' && fault !== 'pull-after') return reply;
    this.faults.set('none');
    this.pullOut();
    return undefined;
  }

  /** Whether a reply is on its way, and the host should be asked to wait for it. */
  get needsTime(): boolean {
    return this.#computations > 0 || this.sensor.waiting || this.faults.current === 'busy';
  }

  compute<T>(work: Promise<T>): Promise<T> {
    this.#computations++;
    return work.finally(() => this.#computations--);
  }

  get enrolled(): boolean {
    return (this.state.sensor?.templates.length ?? 0) > 0;
  }

  /** A blocked PIN blocks the sensor too. */
  get fingerTries(): number {
    return this.state.pin.tries > 0 ? (this.state.sensor?.tries ?? 0) : 0;
  }

  /** One attempt. A wait that runs out costs no try. */
  async match(signal: AbortSignal): Promise<FingerResult> {
    const { sensor } = this.state;
    if (!sensor || this.fingerTries === 0) return 'blocked';
    const finger = await this.sensor.touch(signal);
    if (finger === undefined) return 'timeout';
    const matches = sensor.templates.some((template) => template.finger === finger);
    sensor.tries = matches ? fingerTries : Math.max(0, sensor.tries - 1);
    return matches ? 'match' : 'mismatch';
  }

  /** Spends a try of `secret`. The right PIN restores its tries and the sensor's. */
  attempt(secret: Secret, isRight: (value: Buffer) => boolean): boolean {
    if (secret.tries === 0) return false;
    secret.tries--;
    if (!isRight(Buffer.from(secret.value, 'hex'))) return false;
    secret.tries = secret.maxTries;
    if (this.state.sensor) this.state.sensor.tries = fingerTries;
    return true;
  }
}

export function changeSecret(secret: Secret, value: Buffer): void {
  Object.assign(secret, { value: value.toString('hex'), changed: true, tries: secret.maxTries });
}
