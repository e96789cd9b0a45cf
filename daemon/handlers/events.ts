import type { AuditTrail, EventFilter, EventSubscriber } from '../audit/audit.js';
import type { Subscription } from '../client/index.js';
import type { Grants } from '../rules/grants.js';
import type { People } from '../rules/people.js';
import type { RuleSets } from '../rules/rule-sets.js';
import type { Tables } from '../rules/tables.js';
import type { Handlers } from '../server/dispatcher.js';
import type { PluginSession } from '../server/session.js';
import { subjectOf } from './subject.js';

const DEFAULT_LIMIT = 100;

/** Each session's one subscription to audit events. */
export class Subscriptions {
  readonly #subscribers = new Map<PluginSession, EventSubscriber>();

  constructor(
    private readonly audit: Pick<AuditTrail, 'subscribe' | 'unsubscribe'>,
    private readonly tables: Pick<Tables, 'refresh'>,
  ) {}

  /** Replaces the session's subscription, or with no filter ends it. */
  set(session: PluginSession, filter: EventFilter | undefined): void {
    const previous = this.#subscribers.get(session);
    if (previous) this.audit.unsubscribe(previous);
    this.#subscribers.delete(session);
    if (filter) {
      const subscriber: EventSubscriber = { filter, deliver: (data) => session.notify({ notice: 'event', data }) };
      this.#subscribers.set(session, subscriber);
      this.audit.subscribe(subscriber);
    }
    // The kernel reports allowed actions only while a flag is set in the user's table.
    if ([filter, previous?.filter].some((each) => each?.kinds?.includes('allow'))) this.tables.refresh();
  }
}

interface Dependencies {
  readonly audit: Pick<AuditTrail, 'list' | 'record'>;
  readonly grants: Pick<Grants, 'auditFields'>;
  readonly people: Pick<People, 'find' | 'get'>;
  readonly sets: Pick<RuleSets, 'all'>;
  readonly subscriptions: Subscriptions;
}

export function eventHandlers(deps: Dependencies): Handlers<'events.subscribe' | 'events.list' | 'events.report'> {
  const { audit, grants, people, sets, subscriptions } = deps;
  async function filterOf({ user, kinds, family }: Subscription, session: PluginSession): Promise<EventFilter> {
    return { person: await subjectOf(user, session.person, people), kinds, family };
  }
  return {
    async 'events.subscribe'(params, { session }) {
      const filter = await filterOf(params, session);
      if (filter.person !== undefined || !filter.kinds?.includes('allow')) return subscriptions.set(session, filter);
      // Reporting allowed actions slows the user concerned, so it is never turned on for everyone at once.
      const launched = sets
        .all()
        .flatMap(({ record }) => record.processes)
        .find(({ pid }) => pid === filter.family);
      subscriptions.set(session, { ...filter, person: launched?.person ?? 0 });
    },
    'events.list': async ({ limit = DEFAULT_LIMIT, ...params }, { session }) =>
      audit.list(await filterOf(params, session), limit),
    async 'events.report'({ user, ...event }) {
      const person = user === undefined ? undefined : await people.find(user).catch(() => undefined);
      audit.record({ ...(person ? grants.auditFields(person.uid) : { user }), ...event });
    },
  };
}
