/** Listening to what pulsed reports while a program or a person works. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { AuditEvent, Client, Subscription } from '../../client/index.js';

const SETTLE_MS = 300;
const MOST_SETTLING_ROUNDS = 10;

export class EventWatcher {
  #received = 0;
  #interrupted = false;
  #droppedBefore = 0;

  constructor(
    private readonly client: Client,
    private readonly onEvent: (event: AuditEvent) => void,
  ) {}

  async start(filter: Subscription): Promise<void> {
    this.#droppedBefore = await this.#dropped();
    this.client.on('disconnect', () => (this.#interrupted = true));
    const listener = (event: AuditEvent): void => {
      this.#received++;
      if (event.kind === 'dropped') this.#interrupted = true;
      else this.onEvent(event);
    };
    await this.client.onEvent(listener, { ...filter, kinds: ['allow', 'deny', 'trial', 'answer', 'dropped'] });
  }

  /** Waits for the events that are still on their way. Gives false if any may have been missed. */
  async finish(): Promise<boolean> {
    let dropped = this.#droppedBefore;
    for (let round = 0, received = -1; received !== this.#received && round < MOST_SETTLING_ROUNDS; round++) {
      received = this.#received;
      await sleep(SETTLE_MS);
      // pulsed writes in order, so every event that it had queued arrives before this reply.
      dropped = await this.#dropped();
    }
    return !this.#interrupted && dropped === this.#droppedBefore;
  }

  async #dropped(): Promise<number> {
    return (await this.client.call('status', {})).dropped;
  }
}
