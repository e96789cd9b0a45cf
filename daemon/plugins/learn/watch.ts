/** Listening to what pulsed reports while a program or a person works. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { AuditEvent, Client, Subscription } from '../../client/index.js';

const SETTLE_MS = 300;
const MOST_SETTLING_ROUNDS = 10;

export class Watch {
  #heard = 0;
  #interrupted = false;
  #droppedBefore = 0;

  constructor(
    private readonly client: Client,
    private readonly hear: (event: AuditEvent) => void,
  ) {}

  async start(filter: Subscription): Promise<void> {
    this.#droppedBefore = await this.#dropped();
    this.client.on('disconnect', () => (this.#interrupted = true));
    const listener = (event: AuditEvent): void => {
      this.#heard++;
      if (event.kind === 'dropped') this.#interrupted = true;
      else this.hear(event);
    };
    await this.client.onEvent(listener, { ...filter, kinds: ['allow', 'deny', 'trial', 'answer', 'dropped'] });
  }

  /** Waits for the events that are still on their way. Gives false if any may have been missed. */
  async finish(): Promise<boolean> {
    let dropped = this.#droppedBefore;
    for (let round = 0, heard = -1; heard !== this.#heard && round < MOST_SETTLING_ROUNDS; round++) {
      heard = this.#heard;
      await sleep(SETTLE_MS);
      // The reply comes behind every event that pulsed had by then.
      dropped = await this.#dropped();
    }
    return !this.#interrupted && dropped === this.#droppedBefore;
  }

  async #dropped(): Promise<number> {
    return (await this.client.call('status', {})).dropped;
  }
}
