/** What pulsed keeps about one plug-in, and what that plug-in may call. */
import type { Subscriber } from '../audit/audit.js';
import { PROTOCOL_VERSION, ProtocolError, type Notice, type Params, type Result } from '../client/index.js';
import type { Core } from '../core.js';
import type { Connection } from './connection.js';
import { checkCaller, type Definition } from './definition.js';
import { METHODS } from './methods.js';
import { checkPeer, type Peer } from './peer.js';
import type { Request } from './requests.js';

export class Session {
  /** Empty until `hello`. */
  name = '';
  #subscriber: Subscriber | undefined;

  constructor(
    readonly peer: Peer,
    private readonly connection: Connection,
    private readonly core: Core,
    private readonly sessions: ReadonlySet<Session>,
  ) {}

  get person(): number {
    return this.peer.person;
  }

  notify(notice: Notice): boolean {
    return this.connection.notify(notice);
  }

  async handle({ method, params, arrival }: Request): Promise<unknown> {
    if (method === 'hello' || method === 'grants.set') this.core.checkLoaded();
    checkPeer(this.peer, this.core);
    if (method === 'hello') return this.#greet(params);
    if (this.name === '') throw new ProtocolError('invalid', 'the first request must be "hello"');
    const { callers, whileUnloaded, perform } = METHODS[method] as Definition<typeof method>;
    await checkCaller(callers, this.peer, this.core);
    if (!whileUnloaded) this.core.tables.checkActive();
    return perform(params, { core: this.core, session: this, sessions: this.sessions, arrival });
  }

  subscribe(filter: Subscriber['filter'] | undefined): void {
    const { audit, tables } = this.core;
    const watching = [filter, this.#subscriber?.filter].some((each) => each?.kinds?.includes('allow'));
    if (this.#subscriber) audit.unsubscribe(this.#subscriber);
    this.#subscriber = filter && { filter, deliver: (data) => this.notify({ notice: 'event', data }) };
    if (this.#subscriber) audit.subscribe(this.#subscriber);
    if (watching) tables.refresh();
  }

  end(): void {
    this.core.questions.leave(this);
    this.subscribe(undefined);
    // A daemon that is stopping keeps the sets for the next one, to which their plug-ins will return.
    if (this.core.tables.active) this.core.sets.release(this);
  }

  async #greet({ version, name }: Params<'hello'>): Promise<Result<'hello'>> {
    if (this.name !== '') throw new ProtocolError('invalid', '"hello" comes only once');
    if (version !== PROTOCOL_VERSION) {
      throw new ProtocolError(
        'version',
        `this pulsed speaks version ${PROTOCOL_VERSION} of the protocol, not ${version}`,
      );
    }
    if (this.person === 0) this.connection.trust();
    else await this.core.people.find(String(this.person));
    this.name = name;
    return { version: PROTOCOL_VERSION, person: this.person, administrator: this.person === 0 };
  }
}
