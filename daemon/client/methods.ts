/**
 * The one definition of the protocol's methods. The client's types, protocol.schema.json, pulsed's validator and its
 * checks of who may call what are all derived from it. After a change, `npm run schema` rewrites the published schema.
 * At run time, import only types from this file, so that TypeBox is not loaded.
 */
import { Type, type TSchema } from '@sinclair/typebox';
import {
  count,
  exactly,
  grantRequest,
  lifetime,
  memory,
  name,
  nothing,
  oneOf,
  pid,
  REPORTED_KINDS,
  rules,
  subscription,
  text,
  user,
} from './parameters.js';
import type {
  AuditEvent,
  Explanation,
  Grant,
  Person,
  ProcessStatus,
  RememberedAnswer,
  RuleSetInfo,
  SiteInfo,
  Status,
} from './results.js';

/**
 * `plug-ins` are the programs that the site lists, or all programs if it has no list. `root` leaves out a governed
 * user under sudo. A confined process may call nothing.
 */
export type Callers = 'anyone' | 'plug-ins' | 'root';

export interface DispatchRules {
  readonly callers: Callers;
  /** Whether the method also works while pulsek is unloaded. */
  readonly whileUnloaded?: true;
  /**
   * By default a request waits for the earlier ones on its connection. An `overtaking` one does not. An `immediate`
   * one of root's is performed the moment it is read, so its handler must not wait for anything.
   */
  readonly order?: 'overtaking' | 'immediate';
}

interface MethodDefinition<Params extends TSchema, Result extends TSchema> extends DispatchRules {
  readonly description: string;
  readonly params: Params;
  /** Only a type. Results are neither validated nor published in the schema. */
  readonly result: Result;
}

function method<Params extends TSchema, Result extends TSchema>(
  definition: MethodDefinition<Params, Result>,
): MethodDefinition<Params, Result> {
  return definition;
}

const { Optional, Unsafe: returns } = Type;

export const DEFINITIONS = {
  hello: method({
    description: 'The first request of a connection.',
    callers: 'anyone',
    whileUnloaded: true,
    params: exactly({ version: Type.Integer(), name }),
    result: returns<{ version: number; person: number; administrator: boolean }>(),
  }),
  status: method({
    description: 'What is in force.',
    callers: 'anyone',
    whileUnloaded: true,
    params: exactly({ user: Optional(user) }),
    result: returns<Status>(),
  }),
  why: method({
    description: 'Explains the last denial.',
    callers: 'anyone',
    whileUnloaded: true,
    params: exactly({ user: Optional(user) }),
    result: returns<Explanation | null>(),
  }),
  person: method({
    description: 'Looks a user up.',
    callers: 'anyone',
    whileUnloaded: true,
    order: 'overtaking',
    params: exactly({ user }),
    result: returns<Person>(),
  }),
  'site.get': method({
    description: 'The site in force.',
    callers: 'anyone',
    whileUnloaded: true,
    params: nothing,
    result: returns<SiteInfo | null>(),
  }),

  /** The change is atomic. Root's sets go in the administrator's layer, and anyone else's in their own. */
  'rules.set': method({
    description: 'Adds or replaces a named set of rules.',
    callers: 'plug-ins',
    params: exactly({ name, rules, lifetime: Optional(lifetime) }),
    result: returns<null>(),
  }),
  /** Removes only the caller's own sets, and returns how many. */
  'rules.remove': method({
    description: 'Removes a set, or with no name every set whose lifetime is boot.',
    callers: 'plug-ins',
    params: exactly({ name: Optional(name) }),
    result: returns<number>(),
  }),
  'rules.list': method({
    description: "The caller's sets; for root, everyone's.",
    callers: 'anyone',
    whileUnloaded: true,
    params: nothing,
    result: returns<RuleSetInfo[]>(),
  }),
  /**
   * The process must be the caller's. The rules cannot be removed, and last until it and all its later descendants have
   * exited. An `allow` in `rules` also answers any question that another rule would put to the caller about that
   * action. An `allow` in `bounds` does not.
   */
  launch: method({
    description: 'Binds rules to a process and all that it starts.',
    callers: 'plug-ins',
    params: exactly({ pid, rules, bounds: Optional(rules), confined: Optional(Type.Boolean()), name: Optional(name) }),
    result: returns<null>(),
  }),
  /** `pid` is the one that `launch` was given, even if only its descendants still run. */
  'launch.extend': method({
    description: "Adds to the rules of one of the caller's launches.",
    callers: 'plug-ins',
    params: exactly({ pid, rules }),
    result: returns<null>(),
  }),

  /** `own` takes only the questions of this connection's rules; `all` makes it the user's ask plug-in too. */
  'questions.listen': method({
    description: 'Asks for question notices.',
    callers: 'plug-ins',
    params: exactly({ scope: oneOf(['own', 'all']) }),
    result: returns<null>(),
  }),
  'questions.answer': method({
    description: 'Answers a question.',
    callers: 'plug-ins',
    order: 'overtaking',
    params: exactly({ id: count, verdict: oneOf(['allow', 'deny']), remember: Optional(memory) }),
    result: returns<null>(),
  }),
  'answers.list': method({
    description: 'The remembered answers.',
    callers: 'anyone',
    whileUnloaded: true,
    params: nothing,
    result: returns<RememberedAnswer[]>(),
  }),
  /** Returns the number forgotten. */
  'answers.forget': method({
    description: 'Forgets one answer, or all.',
    callers: 'plug-ins',
    params: exactly({ id: Optional(count) }),
    result: returns<number>(),
  }),

  /** A connection has one subscription, which this replaces. */
  'events.subscribe': method({
    description: 'Asks for event notices.',
    callers: 'plug-ins',
    whileUnloaded: true,
    params: subscription,
    result: returns<null>(),
  }),
  /** The oldest comes first. */
  'events.list': method({
    description: 'The latest events.',
    callers: 'anyone',
    whileUnloaded: true,
    params: exactly({ ...subscription.properties, limit: Optional(Type.Integer({ minimum: 0, maximum: 10_000 })) }),
    result: returns<AuditEvent[]>(),
  }),

  /** Returns once the kernel enforces the policy. Replaces any grant that the user had, and starts a lease. */
  'grants.set': method({
    description: 'Puts a verified policy in force for a user.',
    callers: 'root',
    params: grantRequest,
    result: returns<Grant>(),
  }),
  /** Fails with `not-found` once the grant has lapsed or ended. */
  'grants.renew': method({
    description: 'Renews a lease.',
    callers: 'root',
    order: 'immediate',
    params: exactly({ user }),
    result: returns<null>(),
  }),
  /**
   * `reason` completes "The grant ended: …". Returns false if there was no grant. An earlier `grants.set` for the same
   * user that is still waiting then fails with `not-found`.
   */
  'grants.end': method({
    description: 'Ends a grant.',
    callers: 'root',
    whileUnloaded: true,
    order: 'immediate',
    params: exactly({ user, reason: text }),
    result: returns<boolean>(),
  }),
  'grants.list': method({
    description: 'The grants in force.',
    callers: 'root',
    whileUnloaded: true,
    params: nothing,
    result: returns<Grant[]>(),
  }),
  'events.report': method({
    description: 'Records an event.',
    callers: 'root',
    whileUnloaded: true,
    params: exactly({
      kind: oneOf(REPORTED_KINDS),
      message: text,
      user: Optional(text),
      policy: Optional(text),
      serial: Optional(count),
      signer: Optional(text),
    }),
    result: returns<null>(),
  }),
  /** Verifies, stores and enforces it. Returns false if it is the one in force; an older one fails with `rollback`. */
  'site.install': method({
    description: 'Installs a signed site, given in base64.',
    callers: 'root',
    params: exactly({ signed: Type.String() }),
    result: returns<boolean>(),
  }),
  /** polkit asks this before udisks changes a device. A refusal is recorded. Only root and polkit's account get an answer. */
  'drives.check': method({
    description: "Whether a user's rules allow these events on the removable drives beneath a block device.",
    callers: 'anyone',
    params: exactly({
      user,
      device: text,
      events: Type.Array(oneOf(['read', 'write', 'exec'] as const), { minItems: 1, maxItems: 3 }),
    }),
    result: returns<boolean>(),
  }),
  standing: method({
    description: 'Whose rules bind a process.',
    callers: 'root',
    order: 'overtaking',
    params: exactly({ pid }),
    result: returns<ProcessStatus>(),
  }),
  'trial.set': method({
    description: 'Starts an audit-only trial, or with 0 minutes ends it.',
    callers: 'root',
    params: exactly({ user, minutes: Type.Number({ minimum: 0, maximum: 14 * 24 * 60 }) }),
    result: returns<null>(),
  }),
  unload: method({
    description: 'Detaches pulsek.',
    callers: 'root',
    whileUnloaded: true,
    params: nothing,
    result: returns<null>(),
  }),
};
