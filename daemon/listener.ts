/** What pulsed does with each thing that the kernel tells it. */
import { messageOf } from '../common/index.js';
import type { Listener, Report } from '../kernel/index.js';
import { accessOf, describeAccess } from './audit/access.js';
import type { Core } from './core.js';

const VERBS = { allow: 'Allowed', deny: 'Did not allow', trial: 'Only the trial allowed' };

export function listenerFor(core: Core): Listener {
  return {
    report: (report) => core.problems.attempt('record an event', () => record(report, core)),
    question(question) {
      try {
        meet(question.actor.person, core);
        core.questions.raise(question);
      } catch (error) {
        question.answer(false);
        core.problems.raise('question', `could not put a question: ${messageOf(error)}`, 0);
      }
    },
    newcomer(uid) {
      core.people.markGoverned(uid);
      core.tables.refreshSoon();
      meet(uid, core);
    },
    dropped: (count) => core.audit.lose(count),
    error: ({ message }) =>
      core.audit.record({ kind: 'notice', message: `The kernel keeps an older table: ${message}` }),
  };
}

/** Looks up, in the background, someone of whom the kernel has spoken first. */
function meet(uid: number, { people, tables }: Core): void {
  const enforce = (): void => tables.refreshSoon();
  void people.meet(uid)?.then(enforce, enforce);
}

function record(report: Report, core: Core): void {
  const { person } = report.actor;
  meet(person, core);
  const kind = report.outcome === 'ask' ? 'deny' : report.outcome;
  const access = accessOf(report, core.compiler.site);
  const message = `${VERBS[kind]} ${describeAccess(access)}.`;
  core.audit.record({ kind, ...core.holderFacts(person), ...access, message });
}
