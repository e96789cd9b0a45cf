/** What a method of the protocol must say about itself, and the check of who may call it. */
import { ProtocolError, type Method, type Params, type Result } from '../client/index.js';
import type { Core } from '../core.js';
import { isListed, type Peer } from './peer.js';
import type { Session } from './session.js';

export interface Call {
  readonly core: Core;
  readonly session: Session;
  readonly sessions: ReadonlySet<Session>;
  /** Rises with each request that pulsed reads, from whichever connection. */
  readonly arrival: number;
}

/**
 * `plug-ins` are the programs that the site lists, or all programs if it has no list. `root` leaves out a governed
 * user under sudo. A confined process may call nothing.
 */
export type Callers = 'anyone' | 'plug-ins' | 'root';

type Outcome<M extends Method> = Result<M> extends null ? unknown : Result<M> | Promise<Result<M>>;

export interface Definition<M extends Method> {
  readonly callers: Callers;
  /** Whether it also works while pulsek is unloaded. */
  readonly whileUnloaded?: true;
  /**
   * By default a request waits for the earlier ones on its connection. An `overtaking` one does not. An `immediate`
   * one of root's is performed the moment it is read, so it must not wait for anything itself.
   */
  readonly order?: 'overtaking' | 'immediate';
  perform(params: Params<M>, call: Call): Outcome<M>;
}

/** Throws unless the peer is among the callers. */
export async function checkCaller(callers: Callers, peer: Peer, core: Core): Promise<void> {
  switch (callers) {
    case 'anyone':
      return;
    case 'plug-ins':
      if (await isListed(peer, core)) return;
      throw new ProtocolError('forbidden', 'the site does not list this program among its plug-ins');
    case 'root': {
      if (peer.person === 0) return;
      const sudo = core.people.get(peer.person).governed ? ', and sudo does not make a governed user root' : '';
      throw new ProtocolError('forbidden', `only root may do that${sudo}`);
    }
    default:
      callers satisfies never;
      throw new ProtocolError('forbidden', 'the method does not say who may call it');
  }
}
