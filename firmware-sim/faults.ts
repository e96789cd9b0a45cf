/** The ways in which a token can be told to misbehave. */
export const faultKinds = [
  'none',
  'pull-before',
  'pull-after',
  'silent',
  'busy',
  'malformed',
  'oversized',
  'endless',
  'no-uv',
  'replay',
  'reset',
  'reset-always',
] as const;
export type FaultKind = (typeof faultKinds)[number];

/** Counts messages, and knows which fault applies to the latest one. */
export class Faults {
  messages = 0;
  #kind: FaultKind = 'none';
  #from = 0;
  #lastChallenge: Buffer | undefined;

  set(kind: FaultKind, at = 1): void {
    this.#kind = kind;
    this.#from = this.messages + at;
  }

  get current(): FaultKind {
    return this.messages >= this.#from ? this.#kind : 'none';
  }

  /** What to sign when asked for `challenge`. With the replay fault, that is the previous challenge. */
  challenge(challenge: Buffer): Buffer {
    if (this.current !== 'replay') return (this.#lastChallenge = challenge);
    return this.#lastChallenge?.length === challenge.length ? this.#lastChallenge : Buffer.alloc(challenge.length, 1);
  }
}
