import { EventEmitter } from 'node:events';
import { Chip } from './chip.js';
import type { FaultKind } from './faults.js';
import { Hid } from './fido/hid.js';
import { Card } from './piv/card.js';
import { Ccid } from './piv/ccid.js';
import { Sensor } from './sensor.js';
import type { TokenState } from './state.js';

export interface SimulationOptions {
  /** How long the token waits for a finger. 30 s unless given. */
  touchTimeoutMs?: number;
  /** Called when the state has changed, before the reply that reveals it. If it throws, the token drops out. */
  save?: (state: TokenState) => void;
}

/** A token that has power. It starts plugged in, with nobody touching it. */
export class SimulatedToken extends EventEmitter<{ unplug: [cause?: unknown] }> {
  /** FIDO2, in 64-byte reports. */
  readonly hid: Hid | undefined;
  /** PIV, in APDUs. */
  readonly card: Card | undefined;
  /** The same card behind its reader, in bulk messages. */
  readonly ccid: Ccid | undefined;
  readonly #chip: Chip;
  #plugged = true;

  constructor(
    readonly state: TokenState,
    { touchTimeoutMs = 30_000, save }: SimulationOptions = {},
  ) {
    super();
    let saved = save && JSON.stringify(state);
    const commit = (): void => {
      const now = save && JSON.stringify(state);
      try {
        if (now !== saved) save?.(state);
        saved = now;
      } catch (error) {
        this.unplug(error);
      }
    };
    this.#chip = new Chip(state, new Sensor(touchTimeoutMs), commit, () => this.unplug());
    this.hid = state.fido && new Hid(this.#chip, state.fido);
    this.card = state.piv && new Card(this.#chip, state.piv);
    this.ccid = this.card && new Ccid(this.#chip, this.card);
  }

  get plugged(): boolean {
    return this.#plugged;
  }

  /** CTAPHID requests and APDUs received so far. */
  get messages(): number {
    return this.#chip.faults.messages;
  }

  get waitingForFinger(): boolean {
    return this.#chip.sensor.waiting;
  }

  /** Each touch takes the next finger, and the last one stays. With none, or `none`, nobody touches. */
  setFingers(...fingers: string[]): void {
    this.#chip.sensor.present(fingers);
  }

  /** Misbehaves from the `at`-th next message on. */
  setFault(kind: FaultKind, at = 1): void {
    this.#chip.faults.set(kind, at);
  }

  /** Takes the card out of its reader, which stays plugged in, or puts it back. */
  moveCard(where: 'in' | 'out'): void {
    if (!this.ccid || this.hid) throw new Error('only a token with PIV alone is a card in a reader');
    this.ccid.moveCard(where === 'in');
  }

  plug(): void {
    if (!this.#plugged) this.#power(true);
  }

  /** Everything but `state` is forgotten, and no reply that was on its way arrives. */
  unplug(cause?: unknown): void {
    if (!this.#plugged) return;
    this.#power(false);
    this.emit('unplug', cause);
  }

  #power(on: boolean): void {
    this.#plugged = on;
    for (const part of [this.hid, this.card, this.ccid]) part?.power(on);
  }
}
