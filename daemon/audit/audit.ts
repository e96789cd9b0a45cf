/** Every event goes through here: to journald, to subscribers, and into a short history for each person. */
import { printable } from '../../common/index.js';
import type { AuditEvent, EventKind } from '../client/index.js';
import type { Journal } from './journal.js';
import { isDenial } from './reports.js';

/** Repeats of an event within this time become one more event, with their count. */
const MERGE_MS = 5000;
/** Distinct accesses that one person may put in the journal in each such time. The rest are counted. */
export const ACCESS_BUDGET = 200;
/** In characters, since one event may hold two paths of 4,095 bytes. That is some 10,000 ordinary events. */
const MAX_MERGING = 2_000_000;
const HISTORY_EACH = 300;
const MAX_HISTORIES = 256;
/** Vim's, LibreOffice's and Emacs's. */
const EDITORS_FILE = /\/(\.[^/]+\.sw[a-px]x?|\.~lock\.[^/]+#|\.#[^/]+)$/;

export type NewEvent = Omit<AuditEvent, 'time' | 'count'>;

export interface EventFilter {
  /** Everyone, when absent. */
  readonly person?: number;
  readonly kinds?: readonly EventKind[];
  readonly family?: number;
}

export interface EventSubscriber {
  readonly filter: EventFilter;
  /** False if the subscriber is too far behind to take it. */
  deliver(event: AuditEvent): boolean;
}

export class AuditTrail {
  /** Events lost since pulsed started, here or in the kernel. */
  dropped = 0;
  /** Events since pulsed started, each repeat included. */
  readonly totals: Partial<Record<EventKind, number>> = {};
  /** With how many events each has missed. */
  readonly #subscribers = new Map<EventSubscriber, number>();
  readonly #histories = new Map<number | undefined, AuditEvent[]>();
  readonly #lastDenials = new Map<number | undefined, AuditEvent>();
  readonly #merging = new Map<string, AuditEvent>();
  readonly #budgetUsed = new Map<number | undefined, number>();
  readonly #lost = new Map<number | undefined, number>();
  #mergingSize = 0;
  #earlier: Promise<AuditEvent[]> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly journal: Journal) {}

  record(fields: NewEvent): void {
    const event = stamp(fields, 1);
    if (isDenial(event)) this.#lastDenials.set(event.person, event);
    if (isEditorsProbe(event)) return;
    const counted = isDenial(event) ? 'deny' : event.kind;
    this.totals[counted] = (this.totals[counted] ?? 0) + 1;
    if (!event.attempt) return this.#publish(event);
    this.#flushSoon();
    const { kind, person, caller, attempt, rules, guard, verdict, lookUp } = event;
    const key = JSON.stringify([
      kind,
      person,
      caller?.program,
      caller?.ancestors,
      attempt,
      rules,
      guard,
      verdict,
      lookUp,
    ]);
    const repeats = this.#merging.get(key)?.count;
    if (repeats !== undefined) return void this.#merging.set(key, { ...event, count: repeats + 1 });
    if (this.#mergingSize < MAX_MERGING) {
      this.#merging.set(key, { ...event, count: 0 });
      this.#mergingSize += key.length;
    }
    this.#publish(event);
  }

  countLost(count: number, person?: number): void {
    this.dropped += count;
    this.#lost.set(person, (this.#lost.get(person) ?? 0) + count);
    this.#flushSoon();
  }

  subscribe(subscriber: EventSubscriber): void {
    // Otherwise the newcomer would hear late of an event that others have just heard.
    this.#endMerging();
    this.#subscribers.set(subscriber, 0);
  }

  unsubscribe(subscriber: EventSubscriber): void {
    this.#subscribers.delete(subscriber);
  }

  /** The people whose allowed actions someone wants. */
  watched(): number[] {
    return [...this.#subscribers.keys()].flatMap(({ filter }) =>
      filter.kinds?.includes('allow') && filter.person !== undefined ? [filter.person] : [],
    );
  }

  async list(filter: EventFilter, limit: number): Promise<AuditEvent[]> {
    const earlier = await (this.#earlier ??= this.journal.history());
    const events = [earlier, ...this.#histories.values()].flat().filter((event) => matches(filter, event));
    return events.sort((a, b) => Date.parse(a.time) - Date.parse(b.time)).slice(Math.max(0, events.length - limit));
  }

  async lastDenial(person: number): Promise<AuditEvent | undefined> {
    return this.#lastDenials.get(person) ?? (await this.list({ person }, Infinity)).findLast(isDenial);
  }

  flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#endMerging();
    this.#budgetUsed.clear();
    const lost = [...this.#lost];
    this.#lost.clear();
    for (const [person, count] of lost) this.#publish(lossOf(count, person));
    for (const [subscriber, missed] of this.#subscribers) {
      if (missed === 0) continue;
      if (subscriber.deliver(lossOf(missed))) this.#subscribers.set(subscriber, 0);
      else this.#flushSoon();
    }
  }

  #flushSoon(): void {
    this.#timer ??= setTimeout(() => this.flush(), MERGE_MS).unref();
  }

  #endMerging(): void {
    for (const event of this.#merging.values()) if (event.count > 0) this.#publish(event);
    this.#merging.clear();
    this.#mergingSize = 0;
  }

  #publish(event: AuditEvent): void {
    for (const [subscriber, missed] of this.#subscribers) {
      if (!matches(subscriber.filter, event) || subscriber.deliver(event)) continue;
      this.#subscribers.set(subscriber, missed + event.count);
      this.#flushSoon();
    }
    if (event.kind === 'allow') return;
    if (event.attempt) {
      const used = this.#budgetUsed.get(event.person) ?? 0;
      if (used >= ACCESS_BUDGET) return this.countLost(event.count, event.person);
      this.#budgetUsed.set(event.person, used + 1);
    }
    if (!this.journal.write(event) && event.kind !== 'dropped') this.countLost(event.count, event.person);
    this.#remember(event);
  }

  #remember(event: AuditEvent): void {
    const history = this.#histories.get(event.person) ?? [];
    if (history.push(event) > HISTORY_EACH) history.shift();
    // A map keeps its order of insertion, so the first key is the person who has been quiet longest.
    this.#histories.delete(event.person);
    this.#histories.set(event.person, history);
    if (this.#histories.size <= MAX_HISTORIES) return;
    const [quietest] = this.#histories.keys();
    this.#histories.delete(quietest);
    this.#lastDenials.delete(quietest);
  }
}

function stamp(fields: NewEvent, count: number): AuditEvent {
  return { time: new Date().toISOString(), ...fields, message: printable(fields.message), count };
}

/**
 * An editor tries to leave a swap or lock file beside any document that it opens, and carries on if it cannot. Such a
 * denial would be a false alarm in the log, so only `why` knows of it.
 */
function isEditorsProbe({ kind, attempt, guard }: AuditEvent): boolean {
  return kind === 'deny' && guard === undefined && attempt?.event === 'write' && EDITORS_FILE.test(attempt.path);
}

function lossOf(count: number, person?: number): AuditEvent {
  return stamp({ kind: 'dropped', person, message: `${count} events came too fast to be recorded.` }, count);
}

function matches({ person, kinds, family }: EventFilter, event: AuditEvent): boolean {
  if (kinds ? !kinds.includes(event.kind) : event.kind === 'allow') return false;
  // The kernel does not say whose events it lost, so anyone may have missed some.
  if (event.kind === 'dropped') return event.person === undefined || person === undefined || event.person === person;
  if (person !== undefined && event.person !== person) return false;
  return family === undefined || event.caller?.pid === family || (event.caller?.ancestors.includes(family) ?? false);
}
