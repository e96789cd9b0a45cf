/** Our turns at a card that other programs may share, and whether we have verified its holder. */
import type { TokenCall } from '../deadline.js';
import { hasCode } from '../errors.js';
import type { Verification } from '../token.js';
import type { Card, Connect } from './card.js';
import { verifyHolder, type Reverify } from './holder.js';

export class CardSession {
  /** Set while our verification of the holder stands. What another program verified never counts. */
  reverify?: Reverify;
  /** Whether PIV is selected, and no other program can have changed that. */
  private selected = false;
  private mustReconnect = false;
  private mustReset = false;

  constructor(
    readonly card: Card,
    private readonly connect: Connect,
  ) {}

  /**
   * Runs `work` with no other program's command in between. Once a PIN or finger was presented, others stay out until
   * `close` has reset the card. If the card turns out to have been reset, `work` starts over, once.
   */
  async run<T>(call: TokenCall, work: () => Promise<T>): Promise<T> {
    for (let restarted = false; ; restarted = true) {
      try {
        if (!this.selected) await this.begin(call);
        return await work();
      } catch (error) {
        if (!hasCode(error, 'reset')) throw error;
        this.selected = false;
        this.reverify = undefined;
        this.mustReconnect = true;
        if (restarted) throw error;
      } finally {
        if (!this.mustReset) await this.end();
      }
    }
  }

  async verify(call: TokenCall, how: Verification): Promise<Reverify> {
    this.holdUntilClosed();
    this.reverify = undefined;
    return (this.reverify = await verifyHolder(this.card, call, how));
  }

  /** Must come before any command that may leave the holder verified. */
  holdUntilClosed(): void {
    this.mustReset = true;
  }

  /** The card is reset only if a PIN or finger was presented, so that merely reading it disturbs no other program. */
  close(): Promise<void> {
    return this.card.link.close(this.mustReset);
  }

  private async begin(call: TokenCall): Promise<void> {
    if (this.mustReconnect) {
      await this.close();
      this.card.link = await this.connect(call.signal);
      this.mustReconnect = false;
    }
    await this.card.link.begin?.(call.signal);
    await this.card.select(call);
    this.selected = true;
  }

  private async end(): Promise<void> {
    if (!this.card.link.end) return;
    this.selected = false;
    await this.card.link.end();
  }
}
