/** The processes that rules are bound to: claiming them, following their children, and noticing their end. */
import type { Enforcer, ProcessId } from '../../kernel/index.js';
import { ProtocolError } from '../client/index.js';

export interface ProcessBinding extends ProcessId {
  /** Whose table the process is judged by. */
  readonly person: number;
  /** Its descendants are covered too, and the binding lasts as long as any of them. */
  readonly family: boolean;
  readonly confined: boolean;
}

export class Processes {
  readonly #tracked = new Map<string, ProcessBinding>();

  constructor(private readonly enforcer: Enforcer) {}

  /** Root may claim any process, and anyone else only their own. */
  claim(pid: number, owner: number, options: Pick<ProcessBinding, 'family' | 'confined'>): ProcessBinding {
    if (pid === 1 || pid === process.pid) throw new ProtocolError('forbidden', `process ${pid} cannot be given rules`);
    let binding: ProcessBinding | undefined;
    try {
      binding = { ...this.enforcer.identify(pid), person: this.enforcer.statusOf(pid).person, ...options };
    } catch {
      // Reported below.
    }
    // Asking again shows that the status was this process's, and not that of a later process with its pid.
    if (!binding || !this.isRunning(binding)) throw new ProtocolError('not-found', `there is no process ${pid}`);
    if (owner !== 0 && binding.person !== owner) throw new ProtocolError('forbidden', `process ${pid} is not yours`);
    return binding;
  }

  isRunning({ pid, started }: ProcessId): boolean {
    try {
      return this.enforcer.identify(pid).started === started;
    } catch {
      return false;
    }
  }

  isAlive(binding: ProcessBinding): boolean {
    return binding.family ? this.enforcer.familyAlive(binding) : this.isRunning(binding);
  }

  /** A family that is confined stays so, whatever is asked later. */
  track(bindings: readonly ProcessBinding[]): void {
    for (const binding of bindings.filter(({ family }) => family)) {
      const known = this.#tracked.get(keyOf(binding));
      if (known && (known.confined || !binding.confined)) continue;
      this.enforcer.track(binding, { confined: binding.confined });
      this.#tracked.set(keyOf(binding), binding);
    }
  }

  /** Takes note of families that an earlier pulsed had the kernel track. */
  adopt(bindings: readonly ProcessBinding[]): void {
    for (const binding of bindings.filter(({ family }) => family)) {
      if (!this.#tracked.get(keyOf(binding))?.confined) this.#tracked.set(keyOf(binding), binding);
    }
  }

  untrackAllBut(bindings: readonly ProcessBinding[]): void {
    const kept = new Set(bindings.filter(({ family }) => family).map(keyOf));
    for (const [key, binding] of this.#tracked) {
      if (kept.has(key)) continue;
      this.#tracked.delete(key);
      this.enforcer.untrack(binding);
    }
  }
}

function keyOf({ pid, started }: ProcessId): string {
  return `${pid} ${started}`;
}
