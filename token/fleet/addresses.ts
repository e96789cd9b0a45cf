/**
 * Looks up a server's addresses, and falls back on its last ones while the resolver is slow. A domain's controllers are
 * also its name servers, so one that is down delays every look-up of the others. TLS or Kerberos checks who answers.
 */
import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import type { LookupFunction } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { errnoOf } from '../../common/index.js';

const PATIENCE_MS = 250;

type Resolve = (host: string) => Promise<LookupAddress[]>;

export function rememberingLookup(resolve: Resolve = (host) => lookup(host, { all: true })): LookupFunction {
  const last = new Map<string, LookupAddress[]>();
  /** Each look-up occupies one of Node's few threads until it ends. */
  const underWay = new Map<string, Promise<LookupAddress[]>>();

  function addressesOf(host: string): Promise<LookupAddress[]> {
    const fresh =
      underWay.get(host) ??
      resolve(host)
        .then((found) => (last.set(host, found), found))
        .finally(() => underWay.delete(host));
    underWay.set(host, fresh);
    const known = last.get(host);
    if (!known) return fresh;
    const unlessGone = fresh.catch((error: unknown) =>
      errnoOf(error) === 'EAI_AGAIN' ? known : Promise.reject(error),
    );
    return Promise.race([unlessGone, sleep(PATIENCE_MS, known, { ref: false })]);
  }

  return (host, { all }, done) =>
    void addressesOf(host).then(
      (found) => (all ? done(null, found) : done(null, found[0]?.address ?? '', found[0]?.family)),
      (error: NodeJS.ErrnoException) => done(error, ''),
    );
}
