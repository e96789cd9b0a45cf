/** The protocol's methods. Their parameters have passed the schema, and the session has checked who may call. */
import type { Filter } from '../audit/audit.js';
import { explain } from '../audit/explain.js';
import { personStatus } from '../audit/status.js';
import { PulseError, type Method, type Params, type Result, type Subscription } from '../client/index.js';
import type { Core } from '../core.js';
import type { Session } from './session.js';

export interface Call {
  readonly core: Core;
  readonly session: Session;
  readonly sessions: ReadonlySet<Session>;
}

type Outcome<M extends Method> = Result<M> extends null ? unknown : Result<M> | Promise<Result<M>>;

const DEFAULT_EVENTS = 100;

export const METHODS: { readonly [M in Exclude<Method, 'hello'>]: (params: Params<M>, call: Call) => Outcome<M> } = {
  async status({ user }, call) {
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
  async why({ user }, call) {
    const event = await call.core.audit.lastDenial((await subjectOf(user, call)) ?? 0);
    return event ? explain(event, call.core) : null;
  },
  async person({ user }, call) {
    if (call.session.person !== 0) return call.core.people.get((await subjectOf(user, call)) ?? 0);
    const person = await call.core.people.lookUp(user);
    call.core.tables.refresh();
    return person;
  },
  'site.get'(_, { core }) {
    const { current } = core.sites;
    return current ? { site: current.site, signed: current.signed, serial: current.site.serial } : null;
  },

  'rules.set': ({ name, rules, lifetime = 'connection' }, { core, session }) =>
    core.sets.set(session, name, rules, lifetime),
  'rules.remove': ({ name }, { core, session }) => core.sets.remove(session, name),
  'rules.list'(_, { core, session }) {
    if (core.tables.active) core.sets.sweep();
    return core.sets
      .all()
      .filter(({ record }) => [0, record.owner].includes(session.person))
      .map(({ info }) => info);
  },
  launch: (params, { core, session }) => core.sets.launch(session, params),

  'questions.listen': ({ scope }, { core, session }) => core.questions.listen(session, scope),
  'questions.answer': ({ id, verdict, remember }, { core, session }) =>
    core.questions.answer(session, id, verdict, remember),
  'answers.list'(_, { core, session }) {
    if (core.tables.active) core.answers.sweep();
    return core.answers.list(session.person);
  },
  'answers.forget': ({ id }, { core, session }) => core.answers.forget(session.person, id),

  async 'events.subscribe'(params, call) {
    const filter = await filterOf(params, call);
    if (filter.person !== undefined || !filter.kinds?.includes('allow')) return call.session.subscribe(filter);
    // Watching slows whoever is watched, so it is never for everyone at once.
    const launched = call.core.sets
      .all()
      .flatMap(({ record }) => record.processes)
      .find(({ pid }) => pid === filter.family);
    call.session.subscribe({ ...filter, person: launched?.person ?? 0 });
  },
  'events.list': async ({ limit = DEFAULT_EVENTS, ...params }, call) =>
    call.core.audit.list(await filterOf(params, call), limit),
  async 'events.report'({ user, ...event }, { core }) {
    const person = user === undefined ? undefined : await core.people.find(user).catch(() => undefined);
    core.audit.record({ ...(person ? core.holderFacts(person.uid) : { user }), ...event });
  },

  'grants.set': (request, { core }) => core.grants.set(request),
  'grants.renew': ({ user }, { core }) => core.grants.renew(user),
  'grants.end': ({ user, reason }, { core }) => core.grants.end(user, reason),
  'grants.list': (_, { core }) => core.grants.list(),
  'site.install': ({ signed }, { core }) => core.installSite(signed),
  standing({ pid }, { core }) {
    try {
      return core.enforcer.standing(pid);
    } catch {
      throw new PulseError('not-found', `there is no process ${pid}`);
    }
  },
  'trial.set': async ({ user, minutes }, { core }) => core.trials.set(await core.people.find(user), minutes),
  unload: (_, { core }) => core.unload(),
};

/** Whom a request is about. Nothing means everyone, which only root gets. */
async function subjectOf(user: string | undefined, { core, session }: Call): Promise<number | undefined> {
  if (session.person === 0) return user === undefined ? undefined : (await core.people.find(user)).uid;
  if (user === undefined || user === String(session.person) || user === core.people.get(session.person).user)
    return session.person;
  throw new PulseError('forbidden', 'only root may ask about another user');
}

async function filterOf({ user, kinds, family }: Subscription, call: Call): Promise<Filter> {
  return { person: await subjectOf(user, call), kinds, family };
}
