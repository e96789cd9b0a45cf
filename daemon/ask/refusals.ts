/**
 * A program that is refused one address of a name goes straight on to the next. This carries a no over to those
 * attempts, so that the person is asked once. A yes is never carried, since pulsed cannot tell that the name is the same.
 */
import type { Access } from '../client/index.js';

const NEXT_ADDRESS_MS = 1000;
const MOST_ADDRESSES = 64;
const MOST_PROCESSES = 256;

export class RecentRefusals {
  readonly #byAction = new Map<string, { readonly addresses: Set<string>; until: number }>();

  note(access: Access): void {
    const { attempt } = access;
    if (attempt.event !== 'connect') return;
    const key = keyOf(access);
    this.#byAction.delete(key);
    this.#byAction.set(key, { addresses: new Set([attempt.address]), until: performance.now() + NEXT_ADDRESS_MS });
    if (this.#byAction.size > MOST_PROCESSES) this.#byAction.delete(this.#byAction.keys().next().value ?? key);
  }

  /** Whether this is the next address of a refused connection. An address that was tried before is a new attempt. */
  covers(access: Access): boolean {
    const { attempt } = access;
    const refusal = this.#byAction.get(keyOf(access));
    if (attempt.event !== 'connect' || !refusal) return false;
    if (performance.now() > refusal.until || refusal.addresses.has(attempt.address)) return false;
    if (refusal.addresses.add(attempt.address).size <= MOST_ADDRESSES)
      refusal.until = performance.now() + NEXT_ADDRESS_MS;
    return true;
  }
}

function keyOf({ caller, attempt, rules }: Access): string {
  return JSON.stringify([caller.pid, caller.started, { ...attempt, address: undefined }, rules]);
}
