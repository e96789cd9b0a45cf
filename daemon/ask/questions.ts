/** Takes the kernel's questions to those who may answer them. Every way out but a yes from all of them is a denial. */
import { ASK_TIMEOUT_MS, type KernelQuestion } from '../../kernel/index.js';
import { accessOf, describeAccess } from '../audit/access.js';
import type { AuditTrail } from '../audit/audit.js';
import { ProtocolError, type Access, type Memory, type Notice, type Question } from '../client/index.js';
import type { Compiler } from '../rules/compiler.js';
import type { Grants } from '../rules/grants.js';
import type { People } from '../rules/people.js';
import { setOf } from '../rules/rule-set.js';
import type { Answers } from './answers.js';
import { audienceOf, isSameAudience, type Audience } from './audience.js';
import { RecentRefusals } from './refusals.js';

/** Different questions open at once about one person, and callers waiting on each. */
export const MAX_OPEN = 32;
const MAX_WAITING = 1024;

export interface Respondent {
  readonly person: number;
  readonly name: string;
  notify(notice: Notice): boolean;
}

/** One audience's part in a question. */
interface Prompt {
  readonly audience: Audience;
  /** The connection whose rule asks. */
  readonly author: object | undefined;
  readonly question: Question;
  readonly sentTo: Set<Respondent>;
}

interface OpenQuestion {
  readonly key: string;
  readonly person: number;
  readonly access: Access;
  readonly waiting: KernelQuestion[];
  /** Those that have yet to say yes, by the id that their respondents see. */
  readonly prompts: Map<number, Prompt>;
  readonly timer: NodeJS.Timeout;
}

interface Dependencies {
  readonly answers: Pick<Answers, 'recall' | 'remember'>;
  readonly audit: Pick<AuditTrail, 'record'>;
  readonly compiler: Pick<Compiler, 'site'>;
  readonly grants: Pick<Grants, 'auditFields'>;
  readonly people: Pick<People, 'get'>;
}

export class Questions {
  readonly #respondents = new Map<Respondent, 'own' | 'all'>();
  readonly #open = new Map<string, OpenQuestion>();
  readonly #refusals = new RecentRefusals();
  #lastId = 0;

  constructor(private readonly deps: Dependencies) {}

  listen(respondent: Respondent, scope: 'own' | 'all'): void {
    this.#respondents.set(respondent, scope);
    for (const open of this.#open.values()) this.#deliver(open);
  }

  leave(respondent: Respondent): void {
    if (!this.#respondents.delete(respondent)) return;
    for (const open of this.#open.values()) {
      for (const { sentTo } of open.prompts.values()) sentTo.delete(respondent);
      this.#deliver(open);
    }
  }

  raise(asked: KernelQuestion): void {
    const { person } = asked.actor;
    const access = accessOf(asked, this.deps.compiler.site);
    const needed = this.#audiences(asked);
    const recalled = needed.map(({ audience }) => this.deps.answers.recall(audience, person, access)?.verdict);
    if (needed.length === 0) return this.#refuse([asked], access, 'no rule says whom to ask');
    if (recalled.includes('deny')) return this.#refuse([asked], access, 'a remembered answer says no');
    const undecided = needed.filter(({ audience }, index) => !recalled[index] && !isPreapproved(asked, audience));
    if (undecided.length === 0) return asked.answer(true);
    if (this.#refusals.covers(access)) return this.#refuse([asked], access, 'there was none for its first address');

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
    const prompts = undecided.map((each): [number, Prompt] => {
      const question = { ...access, id: ++this.#lastId, person, blocking: asked.blocking, deadline };
      return [question.id, { ...each, question, sentTo: new Set() }];
    });
    const timer = setTimeout(() => {
      this.#refusals.note(access);
      this.#abandon(open, 'nobody answered in time');
    }, ASK_TIMEOUT_MS).unref();
    const open: OpenQuestion = { key, person, access, waiting: [asked], prompts: new Map(prompts), timer };
    this.#open.set(key, open);
    this.#deliver(open);
  }

  async answer(respondent: Respondent, id: number, verdict: 'allow' | 'deny', memory: Memory = 'once'): Promise<void> {
    const open = [...this.#open.values()].find(({ prompts }) => prompts.get(id)?.sentTo.has(respondent));
    const prompt = open?.prompts.get(id);
    // The same for a question that is someone else's, so that its existence is not given away.
    if (!open || !prompt) throw new ProtocolError('not-found', `no question ${id} is waiting for your answer`);
    const { person, access } = open;
    prompt.sentTo.delete(respondent);
    withdraw(prompt);
    open.prompts.delete(id);
    const duration = { once: 'once', process: 'until it exits', always: 'always' }[memory];
    const message = `${this.deps.people.get(respondent.person).user} ${verdict === 'allow' ? 'allowed' : 'did not allow'} ${describeAccess(access)} (${duration}).`;
    this.deps.audit.record({ kind: 'answer', ...this.deps.grants.auditFields(person), ...access, verdict, message });
    // Before the caller wakes, so that its next attempt already meets the rule.
    const saved =
      memory === 'once' ? undefined : this.deps.answers.remember(prompt.audience, person, access, verdict, memory);
    if (verdict === 'deny') this.#refusals.note(access);
    if (verdict === 'deny' || open.prompts.size === 0) {
      this.#dismiss(open);
      for (const each of open.waiting) each.answer(verdict === 'allow');
    }
    await saved;
  }

  close(): void {
    for (const open of this.#open.values()) this.#abandon(open, 'pulsed stopped');
  }

  #audiences({ rules, actor }: KernelQuestion): Pick<Prompt, 'audience' | 'author'>[] {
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

  #deliver(open: OpenQuestion): void {
    const respondents = [...this.#respondents];
    const plans = [...open.prompts.values()].map((prompt) => {
      const author = respondents.filter(([respondent]) => respondent === prompt.author);
      const general = respondents.filter(
        ([respondent, scope]) => scope === 'all' && respondent.person === prompt.audience.owner,
      );
      return { prompt, recipients: (author.length > 0 ? author : general).map(([respondent]) => respondent) };
    });
    if (plans.some(({ recipients }) => recipients.length === 0)) return this.#abandon(open, 'nobody is there to ask');
    for (const { prompt, recipients } of plans) {
      for (const respondent of recipients) {
        if (!prompt.sentTo.has(respondent) && respondent.notify({ notice: 'question', data: prompt.question }))
          prompt.sentTo.add(respondent);
      }
    }
    if (plans.some(({ prompt }) => prompt.sentTo.size === 0)) this.#abandon(open, 'the plug-in to ask is not reading');
  }

  #abandon(open: OpenQuestion, why: string): void {
    this.#dismiss(open);
    this.#refuse(open.waiting, open.access, why);
  }

  #dismiss(open: OpenQuestion): void {
    clearTimeout(open.timer);
    this.#open.delete(open.key);
    open.prompts.forEach(withdraw);
  }

  #refuse(waiting: readonly KernelQuestion[], access: Access, why: string): void {
    for (const asked of waiting) {
      asked.answer(false);
      const message = `Did not allow ${describeAccess(access)}: it needs a yes, and ${why}.`;
      this.deps.audit.record({ kind: 'deny', ...this.deps.grants.auditFields(asked.actor.person), ...access, message });
    }
  }
}

function withdraw({ sentTo, question }: Prompt): void {
  for (const respondent of sentTo) respondent.notify({ notice: 'withdrawn', data: { id: question.id } });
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
