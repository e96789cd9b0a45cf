/** What has been verified under one site file and one set of revocation lists, so that nothing is verified twice. */
import {
  bindingAppointments,
  type Chain,
  checkNotRevoked,
  toSeconds,
  type Trust,
  TrustError,
  verifyAppointment,
  verifyPolicy,
} from '../../../policy-schema/index.js';
import { attempt } from '../errors.js';
import { now } from '../validity.js';
import type { HeldPolicy, Holder } from './holders.js';

export class Findings {
  readonly #outcomes = new WeakMap<HeldPolicy, number | string>();
  readonly #revocations = new WeakMap<HeldPolicy, string | undefined>();
  readonly #offices = new WeakMap<Holder, number>();

  constructor(private readonly trust: Trust) {}

  /** One that has ended, or has yet to begin, gives no access whoever signed it. */
  isDue(policy: HeldPolicy, time = now()): boolean {
    return !this.#outcomes.has(policy) && policy.notBefore <= time && time < policy.until;
  }

  verify(policy: HeldPolicy): void {
    if (!this.isDue(policy)) return;
    const result = attempt(() => verifyPolicy(policy.bytes, this.trust));
    this.#outcomes.set(policy, result instanceof TrustError ? result.message : toSeconds(result.expires));
  }

  /** When it ends or why it is refused, once it has been verified. */
  outcomeOf(policy: HeldPolicy): number | string | undefined {
    return this.#outcomes.get(policy);
  }

  /** Whether the holder's token or policy is revoked needs no signature checked. */
  revocationOf(policy: HeldPolicy): string | undefined {
    if (!this.#revocations.has(policy)) {
      const result = attempt(() => checkNotRevoked(policy, this.trust.revocations));
      this.#revocations.set(policy, result instanceof TrustError ? result.message : undefined);
    }
    return this.#revocations.get(policy);
  }

  /** Undefined unless they are an officer in office. */
  endOfOffice(holder: Holder, time: number): number | undefined {
    if (holder.appointments.length === 0) return undefined;
    if (!this.#offices.has(holder)) {
      const results = holder.appointments.map((bytes) => attempt(() => verifyAppointment(bytes, this.trust)));
      const chain = results.findLast((each): each is Chain => !(each instanceof TrustError));
      const binding = chain ? bindingAppointments({ chain }, this.trust.revocations) : [{ notAfter: 0 }];
      this.#offices.set(holder, Math.min(...binding.map(({ notAfter }) => notAfter)));
    }
    const end = this.#offices.get(holder) ?? 0;
    return end > time ? end : undefined;
  }
}
