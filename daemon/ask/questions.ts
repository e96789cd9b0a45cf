/** Takes the kernel's questions to those who may answer them. Every way out but a yes from all of them is a denial. */
import { ASK_TIMEOUT_MS, type KernelQuestion as KernelQuestion } from '../../kernel/index.js';
import { accessOf, describeAccess } from '../audit/access.js';
import { ProtocolError, type Access, type Memory, type Notice, type Question } from '../client/index.js';
import type { Core } from '../core.js';
import { setOf } from '../rules/rule-set.js';
import { audienceOf, isSameAudience, type Audience } from './audience.js';

/** Different questions open at once about one person, and callers waiting on each. */
export const MAX_OPEN = 32;
const MAX_WAITING = 1024;

export interface Asker {
  readonly person: number;
  readonly name: string;
  notify(notice: Notice): boolean;
}

/** One audience's part in a question. */
interface Poll {
  readonly audience: Audience;
  /** The connection whose rule asks. */
  readonly author: object | undefined;
  readonly question: Question;
  readonly told: Set<Asker>;
}

interface Open {
  readonly key: string;
  readonly person: number;
  readonly access: Access;
  readonly waiting: KernelQuestion[];
  /** Those that have yet to say yes, by the id that their askers see. */
  readonly polls: Map<number, Poll>;
  readonly timer: NodeJS.Timeout;
}

export class Questions {
  readonly #askers = new Map<Asker, 'own' | 'all'>();
  readonly #open = new Map<string, Open>();
  #lastId = 0;

  constructor(private readonly core: Core) {}

  listen(asker: Asker, scope: 'own' | 'all'): void {
    this.#askers.set(asker, scope);
    for (const open of this.#open.values()) this.#deliver(open);
  }

  leave(asker: Asker): void {
    if (!this.#askers.delete(asker)) return;
    for (const open of this.#open.values()) {
      for (const { told } of open.polls.values()) told.delete(asker);
      this.#deliver(open);
    }
  }

  raise(asked: KernelQuestion): void {
    const { person } = asked.actor;
    const access = accessOf(asked, this.core.compiler.site);
    const needed = this.#audiences(asked);
    const recalled = needed.map(({ audience }) => this.core.answers.recall(audience, person, access)?.verdict);
    if (needed.length === 0) return this.#refuse([asked], access, 'no rule says whom to ask');
    if (recalled.includes('deny')) return this.#refuse([asked], access, 'a remembered answer says no');
    const undecided = needed.filter(({ audience }, index) => !recalled[index] && !isPreapproved(asked, audience));
    if (undecided.length === 0) return asked.answer(true);

    const { caller, attempt, rules } = access;
    const key = JSON.stringify([
      person,
      caller.program ?? caller.pid,
      caller.ancestors,
      attempt,
      rules,
      undecided.map(({ audience }) => audience),
    ]);
    const same = this.#open.get(key);
    if (same && same.waiting.length < MAX_WAITING) return void same.waiting.push(asked);
    if (same || [...this.#open.values()].filter((open) => open.person === person).length >= MAX_OPEN) {
      return this.#refuse([asked], access, 'too many questions are open');
    }

    const deadline = new Date(Date.now() + ASK_TIMEOUT_MS).toISOString();
    const polls = undecided.map((each): [number, Poll] => {
      const question = { ...access, id: ++this.#lastId, person, blocking: asked.blocking, deadline };
      return [question.id, { ...each, question, told: new Set() }];
    });
    const timer = setTimeout(() => this.#abandon(open, 'nobody answered in time'), ASK_TIMEOUT_MS).unref();
    const open: Open = { key, person, access, waiting: [asked], polls: new Map(polls), timer };
    this.#open.set(key, open);
    this.#deliver(open);
  }

  async answer(asker: Asker, id: number, verdict: 'allow' | 'deny', memory: Memory = 'once'): Promise<void> {
    const open = [...this.#open.values()].find(({ polls }) => polls.get(id)?.told.has(asker));
    const poll = open?.polls.get(id);
    // The same for a question that is someone else's, so that its existence is not given away.
    if (!open || !poll) throw new ProtocolError('not-found', `no question ${id} is waiting for your answer`);
    const { person, access } = open;
    poll.told.delete(asker);
    withdraw(poll);
    open.polls.delete(id);
    const duration = { once: 'once', process: 'until it exits', always: 'always' }[memory];
    const message = `${this.core.people.get(asker.person).user} ${verdict === 'allow' ? 'allowed' : 'did not allow'} ${describeAccess(access)} (${duration}).`;
    this.core.audit.record({ kind: 'answer', ...this.core.holderFacts(person), ...access, verdict, message });
    // Before the caller wakes, so that its next attempt already meets the rule.
    const saved =
      memory === 'once' ? undefined : this.core.answers.remember(poll.audience, person, access, verdict, memory);
    if (verdict === 'deny' || open.polls.size === 0) {
      this.#shut(open);
      for (const each of open.waiting) each.answer(verdict === 'allow');
    }
    await saved;
  }

  close(): void {
    for (const open of this.#open.values()) this.#abandon(open, 'pulsed stopped');
  }

  #audiences({ rules, actor }: KernelQuestion): Pick<Poll, 'audience' | 'author'>[] {
    const all = rules
      .filter(({ rule }) => rule.verdict === 'ask')
      .map(({ rule }) => {
        const audience = audienceOf(rule, actor.person);
        return { audience, author: audience.plugin === undefined ? undefined : setOf(rule)?.session };
      });
    return all.filter(
      (each, index) =>
        all.findIndex((other) => isSameAudience(each.audience, other.audience) && each.author === other.author) ===
        index,
    );
  }

  #deliver(open: Open): void {
    const askers = [...this.#askers];
    const plans = [...open.polls.values()].map((poll) => {
      const author = askers.filter(([asker]) => asker === poll.author);
      const general = askers.filter(([asker, scope]) => scope === 'all' && asker.person === poll.audience.owner);
      return { poll, recipients: (author.length > 0 ? author : general).map(([asker]) => asker) };
    });
    if (plans.some(({ recipients }) => recipients.length === 0)) return this.#abandon(open, 'nobody is there to ask');
    for (const { poll, recipients } of plans) {
      for (const asker of recipients) {
        if (!poll.told.has(asker) && asker.notify({ notice: 'question', data: poll.question })) poll.told.add(asker);
      }
    }
    if (plans.some(({ poll }) => poll.told.size === 0)) this.#abandon(open, 'the plug-in to ask is not reading');
  }

  #abandon(open: Open, why: string): void {
    this.#shut(open);
    this.#refuse(open.waiting, open.access, why);
  }

  #shut(open: Open): void {
    clearTimeout(open.timer);
    this.#open.delete(open.key);
    open.polls.forEach(withdraw);
  }

  #refuse(waiting: readonly KernelQuestion[], access: Access, why: string): void {
    for (const asked of waiting) {
      asked.answer(false);
      const message = `Did not allow ${describeAccess(access)}: it needs a yes, and ${why}.`;
      this.core.audit.record({ kind: 'deny', ...this.core.holderFacts(asked.actor.person), ...access, message });
    }
  }
}

function withdraw({ told, question }: Poll): void {
  for (const asker of told) asker.notify({ notice: 'withdrawn', data: { id: question.id } });
}

/** What a person allowed a program when launching it needs no second yes from them. */
function isPreapproved({ rules }: KernelQuestion, audience: Audience): boolean {
  return rules.some(({ rule }) => {
    const record = setOf(rule)?.record;
    return (
      rule.verdict === 'allow' &&
      record !== undefined &&
      rule.origin.index < record.answering &&
      isSameAudience({ owner: record.owner }, audience)
    );
  });
}
