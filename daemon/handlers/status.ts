/** The methods that show what is in force. */
import type { Enforcer } from '../../kernel/index.js';
import type { AuditTrail } from '../audit/audit.js';
import { explain } from '../audit/explain.js';
import { personStatus } from '../audit/status.js';
import type { Compiler } from '../rules/compiler.js';
import type { Grants } from '../rules/grants.js';
import type { People } from '../rules/people.js';
import type { Planner } from '../rules/planner.js';
import type { RuleSets } from '../rules/rule-sets.js';
import type { Sites } from '../rules/site.js';
import type { Tables } from '../rules/tables.js';
import type { Trials } from '../rules/trials.js';
import type { Handlers } from '../server/dispatcher.js';
import type { ProblemList } from '../system/problems.js';
import { subjectOf } from './subject.js';

interface QueryDependencies {
  readonly audit: Pick<AuditTrail, 'lastDenial' | 'dropped' | 'totals'>;
  readonly grants: Pick<Grants, 'get' | 'list'>;
  readonly people: Pick<People, 'find' | 'get' | 'lookUp'>;
  readonly planner: Pick<Planner, 'effectiveRules'>;
  readonly sites: Pick<Sites, 'current'>;
  readonly tables: Pick<Tables, 'active' | 'refreshInSteps'>;
}

interface StatusDependencies extends QueryDependencies {
  readonly compiler: Pick<Compiler, 'site'>;
  readonly enforcer: Pick<Enforcer, 'blockingAsk'>;
  readonly problems: Pick<ProblemList, 'list'>;
  readonly sets: Pick<RuleSets, 'all'>;
  readonly trials: Pick<Trials, 'people' | 'until'>;
}

export function statusHandler(deps: StatusDependencies): Handlers['status'] {
  const { audit, compiler, enforcer, grants, people, planner, problems, sets, sites, tables, trials } = deps;
  return async ({ user }, { session, sessions }) => {
    const uid = await subjectOf(user, session.person, people);
    const withRules = [
      ...grants.list().map((grant) => grant.uid),
      ...trials.people,
      ...sets.all().flatMap((set) => set.people),
    ];
    const uids = uid === undefined ? [...new Set([0, ...withRules])] : [uid];
    const site = sites.current?.site;
    const unresolved = compiler.site.unresolved.map(
      (name) => `the resource host ${name} has never resolved, so only rules for single hosts grant network access`,
    );
    return {
      enforcing: tables.active,
      blockingAsk: tables.active && enforcer.blockingAsk,
      site: site && { organisation: site.organisation, serial: site.serial, mode: site.mode ?? 'compatible' },
      problems: [...problems.list(session.person), ...unresolved],
      people: uids.map((each) =>
        personStatus(people.get(each), {
          site: compiler.site,
          layers: planner.effectiveRules(each),
          grant: grants.get(each),
          trialUntil: trials.until(each),
        }),
      ),
      plugins: [...sessions]
        .filter((other) => other !== session && other.name !== '' && [0, other.person].includes(session.person))
        .map(({ name, peer }) => ({ name, pid: peer.pid, uid: peer.person })),
      dropped: audit.dropped,
      ...(session.person === 0 && { totals: audit.totals }),
    };
  };
}

export function queryHandlers(deps: QueryDependencies): Handlers<'why' | 'person' | 'site.get'> {
  const { audit, grants, people, planner, sites, tables } = deps;
  return {
    async why({ user }, { session }) {
      const event = await audit.lastDenial((await subjectOf(user, session.person, people)) ?? 0);
      return event ? explain(event, { grants, people, planner }) : null;
    },
    async person({ user }, { session }) {
      if (session.person !== 0) return people.get((await subjectOf(user, session.person, people)) ?? 0);
      const person = await people.lookUp(user);
      await tables.refreshInSteps();
      return person;
    },
    'site.get'() {
      const { current } = sites;
      return current ? { site: current.site, signed: current.signed, serial: current.site.serial } : null;
    },
  };
}
