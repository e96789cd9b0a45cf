/** Checks that a valid request's sender may make it, and passes it to its method's handler. */
import { PROTOCOL_VERSION, ProtocolError, type Params, type Result } from '../client/index.js';
import type { Lifecycle } from '../lifecycle.js';
import type { People } from '../rules/people.js';
import type { Tables } from '../rules/tables.js';
import type { Peers } from './peer.js';
import { METHODS, type HandledMethod, type ParsedRequest } from './requests.js';
import type { PluginSession } from './session.js';

/** Who is calling, and when. */
export interface Invocation {
  readonly session: PluginSession;
  /** Every connected plug-in, the caller included. */
  readonly sessions: ReadonlySet<PluginSession>;
  /** A sequence number, which rises with each request that pulsed reads from any connection. */
  readonly arrival: number;
}

export type Handlers<Methods extends HandledMethod = HandledMethod> = {
  readonly [M in Methods]: (
    params: Params<M>,
    invocation: Invocation,
  ) => Result<M> extends null ? unknown : Result<M> | Promise<Result<M>>;
};

interface Dependencies {
  readonly handlers: Handlers;
  readonly lifecycle: Pick<Lifecycle, 'checkLoaded'>;
  readonly peers: Pick<Peers, 'checkProcess' | 'checkCaller'>;
  readonly people: Pick<People, 'find'>;
  readonly tables: Pick<Tables, 'checkActive'>;
}

export class Dispatcher {
  constructor(private readonly deps: Dependencies) {}

  async handle(
    { method, params, arrival }: ParsedRequest,
    session: PluginSession,
    sessions: ReadonlySet<PluginSession>,
  ): Promise<unknown> {
    const { handlers, lifecycle, peers, tables } = this.deps;
    if (method === 'hello' || method === 'grants.set') lifecycle.checkLoaded();
    peers.checkProcess(session.peer);
    if (method === 'hello') return this.#hello(params, session);
    if (session.name === '') throw new ProtocolError('invalid', 'the first request must be "hello"');
    const { callers, whileUnloaded } = METHODS[method];
    await peers.checkCaller(callers, session.peer);
    if (!whileUnloaded) tables.checkActive();
    // The schema has matched the parameters to the method, which the compiler cannot follow through two unions.
    const handler = handlers[method] as (params: unknown, invocation: Invocation) => unknown;
    return handler(params, { session, sessions, arrival });
  }

  async #hello({ version, name }: Params<'hello'>, session: PluginSession): Promise<Result<'hello'>> {
    const { person } = session;
    if (session.name !== '') throw new ProtocolError('invalid', '"hello" comes only once');
    if (version !== PROTOCOL_VERSION) {
      throw new ProtocolError(
        'version',
        `this pulsed speaks version ${PROTOCOL_VERSION} of the protocol, not ${version}`,
      );
    }
    if (person === 0) session.connection.trust();
    else await this.deps.people.find(person);
    session.name = name;
    return { version: PROTOCOL_VERSION, person, administrator: person === 0 };
  }
}
