/** Records a job that CUPS refused on pulsed's behalf as a denial, so that the log and `why` know of it. */
import { accountName, type Action, decide, minuteOfWeek } from '../../policy-schema/index.js';
import type { AuditTrail } from '../audit/audit.js';
import { eventOf } from '../audit/reports.js';
import type { Compiler } from '../rules/compiler.js';
import type { Grants } from '../rules/grants.js';
import type { People } from '../rules/people.js';
import type { Planner } from '../rules/planner.js';
import type { RefusedJob } from './access-log.js';
import type { PrintDestination } from './destinations.js';

const NOWHERE: Action = { event: 'connect', address: { family: 4, value: 0n }, port: 0 };
const UNKNOWN_PRINTER = 'printing to a printer whose address is not known';

export interface RefusalDependencies {
  readonly audit: Pick<AuditTrail, 'record'>;
  readonly compiler: Pick<Compiler, 'site'>;
  readonly grants: Pick<Grants, 'auditFields'>;
  readonly people: Pick<People, 'get' | 'names'>;
  readonly planner: Pick<Planner, 'effectiveRules'>;
}

/** A queue's own list of users may have refused the job, and then nothing is recorded. */
export function recordRefusal(
  { user, queue }: RefusedJob,
  destinations: readonly PrintDestination[],
  { audit, compiler, grants, people, planner }: RefusalDependencies,
): void {
  const person = people.names.uidOf(user) ?? people.names.uidOf(accountName(user, compiler.site.document.domain));
  if (person === undefined || !people.get(person).governed) return;
  const minute = minuteOfWeek(new Date(), compiler.site.settings.timezone);
  const actor = { person, uid: person, euid: person, pid: 0, started: 0, ancestors: [] };
  for (const destination of destinations) {
    const action = destination === 'unknown' ? NOWHERE : destination;
    const { verdict, rules, closed } = decide(planner.effectiveRules(person), action, { minute });
    if (verdict === 'allow' && destination !== 'unknown') continue;
    const cause = destination === 'unknown' ? { rules: [], guard: UNKNOWN_PRINTER } : { rules };
    const report = { actor, action, outcome: 'deny', granted: false, closed, ...cause } as const;
    return audit.record({ ...grants.auditFields(person), ...eventOf(report, compiler.site, { queue }) });
  }
}
