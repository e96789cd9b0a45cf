/** The protocol's methods. Only `hello`, which every caller starts with, is the session's own. */
import type { Filter } from '../audit/audit.js';
import { explain } from '../audit/explain.js';
import { personStatus } from '../audit/status.js';
import { ProtocolError, type Method, type Subscription } from '../client/index.js';
import type { Call, Definition } from './definition.js';

const DEFAULT_EVENTS = 100;

export const METHODS: { readonly [M in Exclude<Method, 'hello'>]: Definition<M> } = {
  status: {
    callers: 'anyone',
    whileUnloaded: true,
    async perform({ user }, call) {
      const { core, session, sessions } = call;
      const uid = await subjectOf(user, call);
      const notable = [
        ...core.grants.list().map((grant) => grant.uid),
        ...core.trials.people,
        ...core.sets.all().flatMap((set) => set.people),
      ];
      const uids = uid === undefined ? [...new Set([0, ...notable])] : [uid];
      const site = core.sites.current?.site;
      const unresolved = core.compiler.site.unresolved.map(
        (name) => `the resource host ${name} has never resolved, so only rules for single hosts grant network access`,
      );
      return {
        enforcing: core.tables.active,
        blockingAsk: core.tables.active && core.enforcer.blockingAsk,
        site: site && { organisation: site.organisation, serial: site.serial, mode: site.mode ?? 'compatible' },
        problems: [...core.problems.list(session.person), ...unresolved],
        people: uids.map((each) => personStatus(each, core)),
        plugins: [...sessions]
          .filter((other) => other !== session && other.name !== '' && [0, other.person].includes(session.person))
          .map(({ name, peer }) => ({ name, pid: peer.pid, uid: peer.person })),
        dropped: core.audit.dropped,
      };
    },
  },
  why: {
    callers: 'anyone',
    whileUnloaded: true,
    async perform({ user }, call) {
      const event = await call.core.audit.lastDenial((await subjectOf(user, call)) ?? 0);
      return event ? explain(event, call.core) : null;
    },
  },
  person: {
    callers: 'anyone',
    whileUnloaded: true,
    order: 'overtaking',
    async perform({ user }, call) {
      if (call.session.person !== 0) return call.core.people.get((await subjectOf(user, call)) ?? 0);
      const person = await call.core.people.lookUp(user);
      await call.core.tables.refreshInSteps();
      return person;
    },
  },
  'site.get': {
    callers: 'anyone',
    whileUnloaded: true,
    perform(_, { core }) {
      const { current } = core.sites;
      return current ? { site: current.site, signed: current.signed, serial: current.site.serial } : null;
    },
  },

  'rules.set': {
    callers: 'plug-ins',
    perform: ({ name, rules, lifetime = 'connection' }, { core, session }) =>
      core.sets.set(session, name, rules, lifetime),
  },
  'rules.remove': {
    callers: 'plug-ins',
    perform: ({ name }, { core, session }) => core.sets.remove(session, name),
  },
  'rules.list': {
    callers: 'anyone',
    whileUnloaded: true,
    perform(_, { core, session }) {
      if (core.tables.active) core.sets.sweep();
      return core.sets
        .all()
        .filter(({ record }) => [0, record.owner].includes(session.person))
        .map(({ info }) => info);
    },
  },
  launch: {
    callers: 'plug-ins',
    perform: (params, { core, session }) => core.sets.launch(session, params),
  },

  'questions.listen': {
    callers: 'plug-ins',
    perform: ({ scope }, { core, session }) => core.questions.listen(session, scope),
  },
  'questions.answer': {
    callers: 'plug-ins',
    order: 'overtaking',
    perform: ({ id, verdict, remember }, { core, session }) => core.questions.answer(session, id, verdict, remember),
  },
  'answers.list': {
    callers: 'anyone',
    whileUnloaded: true,
    perform(_, { core, session }) {
      if (core.tables.active) core.answers.sweep();
      return core.answers.list(session.person);
    },
  },
  'answers.forget': {
    callers: 'plug-ins',
    perform: ({ id }, { core, session }) => core.answers.forget(session.person, id),
  },

  'events.subscribe': {
    callers: 'plug-ins',
    whileUnloaded: true,
    async perform(params, call) {
      const filter = await filterOf(params, call);
      if (filter.person !== undefined || !filter.kinds?.includes('allow')) return call.session.subscribe(filter);
      // Watching slows whoever is watched, so it is never for everyone at once.
      const launched = call.core.sets
        .all()
        .flatMap(({ record }) => record.processes)
        .find(({ pid }) => pid === filter.family);
      call.session.subscribe({ ...filter, person: launched?.person ?? 0 });
    },
  },
  'events.list': {
    callers: 'anyone',
    whileUnloaded: true,
    perform: async ({ limit = DEFAULT_EVENTS, ...params }, call) =>
      call.core.audit.list(await filterOf(params, call), limit),
  },
  'events.report': {
    callers: 'root',
    whileUnloaded: true,
    async perform({ user, ...event }, { core }) {
      const person = user === undefined ? undefined : await core.people.find(user).catch(() => undefined);
      core.audit.record({ ...(person ? core.holderFacts(person.uid) : { user }), ...event });
    },
  },

  'grants.set': {
    callers: 'root',
    perform: (request, { core, arrival }) => core.grants.set(request, arrival),
  },
  'grants.renew': {
    callers: 'root',
    order: 'immediate',
    perform: ({ user }, { core }) => core.grants.renew(user),
  },
  'grants.end': {
    callers: 'root',
    whileUnloaded: true,
    order: 'immediate',
    perform: ({ user, reason }, { core, arrival }) => core.grants.end(user, reason, arrival),
  },
  'grants.list': {
    callers: 'root',
    whileUnloaded: true,
    perform: (_, { core }) => core.grants.list(),
  },
  'site.install': {
    callers: 'root',
    perform: ({ signed }, { core }) => core.installSite(signed),
  },
  standing: {
    callers: 'root',
    order: 'overtaking',
    perform({ pid }, { core }) {
      try {
        return core.enforcer.statusOf(pid);
      } catch {
        throw new ProtocolError('not-found', `there is no process ${pid}`);
      }
    },
  },
  'trial.set': {
    callers: 'root',
    perform: async ({ user, minutes }, { core }) => core.trials.set(await core.people.find(user), minutes),
  },
  unload: {
    callers: 'root',
    whileUnloaded: true,
    perform: (_, { core }) => core.unload(),
  },
};

/** Whom a request is about. Nothing means everyone, which only root gets. */
async function subjectOf(user: string | undefined, { core, session }: Call): Promise<number | undefined> {
  if (session.person === 0) return user === undefined ? undefined : (await core.people.find(user)).uid;
  if (user === undefined || user === String(session.person) || user === core.people.get(session.person).user)
    return session.person;
  throw new ProtocolError('forbidden', 'only root may ask about another user');
}

async function filterOf({ user, kinds, family }: Subscription, call: Call): Promise<Filter> {
  return { person: await subjectOf(user, call), kinds, family };
}
