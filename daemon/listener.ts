/** What pulsed does with each message from the kernel. */
import { messageOf } from '../common/index.js';
import type { Listener, Report } from '../kernel/index.js';
import { type Action, isHostName, matchesName } from '../policy-schema/index.js';
import type { Questions } from './ask/questions.js';
import type { AuditTrail } from './audit/audit.js';
import { eventOf } from './audit/reports.js';
import type { LookedUp } from './names/looked-up.js';
import type { Resolvers } from './names/resolvers.js';
import type { Compiler } from './rules/compiler.js';
import type { Grants } from './rules/grants.js';
import type { People } from './rules/people.js';
import type { Tables } from './rules/tables.js';
import type { ProblemList } from './system/problems.js';

interface Dependencies {
  readonly audit: Pick<AuditTrail, 'record' | 'countLost'>;
  readonly compiler: Pick<Compiler, 'site'>;
  readonly grants: Pick<Grants, 'auditFields'>;
  readonly lookedUp: Pick<LookedUp, 'namesOf'>;
  readonly people: Pick<People, 'lookUpIfUnknown' | 'markGoverned'>;
  readonly problems: ProblemList;
  readonly questions: Pick<Questions, 'raise'>;
  readonly resolvers: () => Pick<Resolvers, 'open'>;
  readonly tables: Pick<Tables, 'refreshSoon'>;
}

export function kernelListener({
  audit,
  compiler,
  grants,
  lookedUp,
  people,
  problems,
  questions,
  resolvers,
  tables,
}: Dependencies): Listener {
  /** The kernel may report a uid before pulsed has looked up its account. */
  function lookUpInBackground(uid: number): void {
    const enforce = (): void => tables.refreshSoon();
    void people.lookUpIfUnknown(uid)?.then(enforce, enforce);
  }

  /** The kernel knows only the address. Of the names that led to it, one that a cited rule matches comes first. */
  function named({ actor, action, rules }: Report): Action {
    if (action.event !== 'connect') return action;
    const names = lookedUp.namesOf(actor.person, action.address);
    const isCited = (name: string): boolean =>
      rules.some(
        ({ rule }) => 'peers' in rule && rule.peers.some((peer) => isHostName(peer) && matchesName(peer, name)),
      );
    const first = names.length > 1 ? names.find(isCited) : undefined;
    return names.length === 0 ? action : { ...action, names: [...new Set([first ?? [], names].flat())] };
  }

  function record(report: Report): void {
    const { person } = report.actor;
    lookUpInBackground(person);
    audit.record({ ...grants.auditFields(person), ...eventOf({ ...report, action: named(report) }, compiler.site) });
  }

  return {
    report: (report) => problems.attempt('record an event', () => record(report)),
    question(question) {
      try {
        lookUpInBackground(question.actor.person);
        questions.raise({ ...question, action: named(question) });
      } catch (error) {
        question.answer(false);
        problems.raise('question', `could not put a question: ${messageOf(error)}`, 0);
      }
    },
    newcomer(uid) {
      people.markGoverned(uid);
      tables.refreshSoon();
      lookUpInBackground(uid);
    },
    openResolver: (uid) => resolvers().open(uid),
    dropped: (count) => audit.countLost(count),
    error: ({ message }) => audit.record({ kind: 'notice', message: `The kernel keeps an older table: ${message}` }),
  };
}
