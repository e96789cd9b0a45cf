/** Records each distinct attempt once, with whether the policy should allow it. */
import { type Action, actionOf, judgedAddress, type SiteSettings } from '../../../policy-schema/index.js';
import type { Attempt, AuditEvent } from '../../client/index.js';

export const MOST_OBSERVATIONS = 50_000;

export interface Observation {
  readonly action: Action;
  readonly program?: string;
  readonly allowed: boolean;
  /** It was denied, or was allowed only by an answer or an audit-only trial, so the default cannot be relied on. */
  readonly contested: boolean;
}

export class Observations {
  /** How many observations were dropped once MOST_OBSERVATIONS was reached. */
  overflow = 0;
  /** What pulsek's fixed guards refused, which no rule can change. */
  readonly guarded = new Set<string>();
  readonly #seen = new Map<string, Observation>();

  constructor(
    private readonly settings: SiteSettings,
    private readonly byProgram: boolean,
  ) {}

  get all(): Observation[] {
    return [...this.#seen.values()];
  }

  /** What was allowed even once is taken as needed. */
  watch({ kind, verdict, attempt, caller, guard, lookUp }: AuditEvent): void {
    if (guard !== undefined) this.guarded.add(guard);
    // A look-up needs no rule of its own: it follows from the one for the connection.
    if (!attempt || guard !== undefined || lookUp !== undefined) return;
    const allowed = kind === 'answer' ? verdict === 'allow' : kind !== 'deny';
    this.#record(attempt, caller?.program, (earlier) => ({
      allowed: allowed || (earlier?.allowed ?? false),
      contested: kind !== 'allow' || (earlier?.contested ?? false),
    }));
  }

  /** A later answer replaces an earlier one. */
  answer(attempt: Attempt, program: string | undefined, allowed: boolean): void {
    this.#record(attempt, program, () => ({ allowed, contested: true }));
  }

  #record(
    attempt: Attempt,
    caller: string | undefined,
    outcome: (earlier?: Observation) => Pick<Observation, 'allowed' | 'contested'>,
  ): void {
    const action = this.#canonical(actionOf(attempt));
    // An exec is not tied to its caller, since the same program may be started from any shell or menu.
    const program = this.byProgram && action.event !== 'exec' ? caller : undefined;
    const key = JSON.stringify([action, program], (_, value) => (typeof value === 'bigint' ? String(value) : value));
    const earlier = this.#seen.get(key);
    if (!earlier && this.#seen.size >= MOST_OBSERVATIONS) this.overflow++;
    else this.#seen.set(key, { action, program, ...outcome(earlier) });
  }

  #canonical(action: Action): Action {
    if (!('address' in action)) return action;
    const { event, protocol } = action;
    const port = protocol === undefined || protocol === 'icmp' ? 0 : action.port;
    // Without `dns`, a name in a rule means what pulsed finds for it, which may not be this address.
    const names = this.settings.dns && action.names?.slice(0, 1);
    return { event, address: judgedAddress(action.address, this.settings), port, protocol, ...(names && { names }) };
  }
}
