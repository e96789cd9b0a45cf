/** Remembered answers. */
import { isDeepStrictEqual } from 'node:util';
import { actionOf } from '../audit/access.js';
import { ProtocolError, type Access, type Attempt, type RememberedAnswer } from '../client/index.js';
import type { People } from '../rules/people.js';
import type { Processes } from '../rules/processes.js';
import type { DiskStore, BootStore } from '../system/store.js';
import { isSameAudience, type Audience } from './audience.js';

const MAX_ANSWERS = 500;

export interface AnswerRecord extends RememberedAnswer, Audience {
  /** The account's name, so that a later account with this uid inherits nothing. */
  readonly user: string;
  /** These two go with `pid`. */
  readonly started?: number;
  readonly ancestors?: readonly number[];
}

interface Dependencies {
  readonly people: Pick<People, 'get'>;
  readonly processes: Pick<Processes, 'isRunning'>;
  readonly onChange: () => void;
}

export class Answers {
  readonly #answers = new Map<number, AnswerRecord>();
  #lastId = 0;

  constructor(
    private readonly deps: Dependencies,
    private readonly stores: { readonly always: DiskStore<AnswerRecord>; readonly process: BootStore<AnswerRecord> },
  ) {
    for (const store of Object.values(stores)) {
      store.load((answer) => {
        actionOf(answer.attempt);
        this.#answers.set(answer.id, answer);
        this.#lastId = Math.max(this.#lastId, answer.id);
      });
    }
  }

  get people(): number[] {
    return [...new Set(this.#all().map(({ person }) => person))];
  }

  get needsSweep(): boolean {
    return this.#all().some(({ pid }) => pid !== undefined);
  }

  /** The answers about one person's actions, whoever gave them. */
  about(person: number): AnswerRecord[] {
    const names = [this.deps.people.get(person).user, String(person)];
    return this.#all().filter((answer) => answer.person === person && names.includes(answer.user));
  }

  list(owner: number): RememberedAnswer[] {
    return this.#all()
      .filter((answer) => answer.owner === owner)
      .map(({ id, verdict, person, program, pid, attempt, target, given }) => ({
        id,
        verdict,
        person,
        program,
        pid,
        attempt,
        target,
        given,
      }));
  }

  /** For a question that the kernel raised although it has an answer: not every answer can be made a rule. */
  recall(audience: Audience, person: number, access: Access): AnswerRecord | undefined {
    const { caller } = access;
    const fitting = this.about(person).filter(
      (answer) =>
        isSameAudience(answer, audience) &&
        answer.program === caller.program &&
        (answer.pid === undefined || (answer.pid === caller.pid && answer.started === caller.started)) &&
        isSameAttempt(answer.attempt, access),
    );
    return fitting.find(({ verdict }) => verdict === 'deny') ?? fitting[0];
  }

  /** The answer is a rule at once, and is taken back if it cannot be saved. */
  async remember(
    audience: Audience,
    person: number,
    access: Access,
    verdict: 'allow' | 'deny',
    memory: 'process' | 'always',
  ): Promise<void> {
    const { caller, attempt, target } = access;
    if (caller.program === undefined && attempt.event !== 'listen' && memory === 'always') {
      throw new ProtocolError('invalid', 'the program has no name to remember it by, so the answer counted once');
    }
    if (this.list(audience.owner).length >= MAX_ANSWERS) {
      throw new ProtocolError(
        'limit',
        `${MAX_ANSWERS} answers are remembered already, so this one counted once; see "pulsectl answers"`,
      );
    }
    const { pid, started, ancestors, program } = caller;
    if (memory === 'process' && !this.deps.processes.isRunning(caller)) return;
    const answer: AnswerRecord = {
      id: ++this.#lastId,
      ...audience,
      ...{ verdict, person, user: this.deps.people.get(person).user, program, attempt: plain(attempt), target },
      ...(memory === 'process' && { pid, started, ancestors }),
      given: new Date().toISOString(),
    };
    this.#answers.set(answer.id, answer);
    this.deps.onChange();
    try {
      await this.stores[memory].put(answer.id, answer);
    } catch (error) {
      this.#drop([answer]);
      throw error;
    }
  }

  async forget(owner: number, id?: number): Promise<number> {
    const chosen = this.#all().filter((answer) => answer.owner === owner && (id === undefined || answer.id === id));
    if (id !== undefined && chosen.length === 0)
      throw new ProtocolError('not-found', `you have no remembered answer ${id}`);
    const deleted: AnswerRecord[] = [];
    try {
      for (const answer of chosen) {
        await this.stores[answer.pid === undefined ? 'always' : 'process'].delete(answer.id);
        deleted.push(answer);
      }
    } finally {
      this.#drop(deleted);
    }
    return deleted.length;
  }

  sweep(): void {
    const ended = this.#all().filter(
      ({ pid, started = 0 }) => pid !== undefined && !this.deps.processes.isRunning({ pid, started }),
    );
    this.#drop(ended);
    for (const { id } of ended) this.stores.process.delete(id);
  }

  #all(): AnswerRecord[] {
    return [...this.#answers.values()].sort((a, b) => a.id - b.id);
  }

  #drop(answers: readonly AnswerRecord[]): void {
    for (const { id } of answers) this.#answers.delete(id);
    if (answers.length > 0) this.deps.onChange();
  }
}

/** An answer about a name holds at its later addresses too, unless one of those is in a resource. */
function isSameAttempt(answered: Attempt, { attempt, resource }: Access): boolean {
  if (!('address' in answered) || !('address' in attempt)) return isDeepStrictEqual(answered, plain(attempt));
  const [name] = answered.names ?? [];
  const isSameHost =
    answered.address === attempt.address ||
    (name !== undefined && name === attempt.names?.[0] && resource === undefined);
  return isSameHost && (['event', 'port', 'protocol'] as const).every((key) => answered[key] === attempt[key]);
}

/** As it will be after a trip through a file, with no key that holds `undefined`. */
function plain<T>(value: T): T {
  return JSON.parse(JSON.stringify(value)) as T;
}
