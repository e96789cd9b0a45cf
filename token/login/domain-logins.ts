/** The domain's part in a token login: it may refuse the account, and it gives the Kerberos ticket. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Person } from '../../daemon/client/index.js';
import type { SiteDocument } from '../../policy-schema/index.js';
import { type DomainAccess, queryFor } from './domain-accounts.js';
import type { KerberosTickets } from './kerberos-tickets.js';
import type { PamCaller } from './pam-protocol.js';
import { Refusal } from './refusal.js';

/** How long a login waits in all for controllers that accept a connection and then hang. */
const PATIENCE_MS = 15_000;

export interface DomainLogin {
  /** Refuses an account that the domain has closed. If no controller answers, PAM's account phase is left to judge. */
  checkAccount(): Promise<void>;
  /** Never fails, since a login does not depend on its ticket. */
  getTicket(secret: Uint8Array | undefined, caller: PamCaller): Promise<void>;
}

export class DomainLogins {
  constructor(
    private readonly access: DomainAccess,
    private readonly tickets: Pick<KerberosTickets, 'obtain'>,
    private readonly patienceMs = PATIENCE_MS,
  ) {}

  /** Starts to ask the domain, which answers while the person touches the sensor. Undefined for other accounts. */
  async begin(person: Person, site: SiteDocument): Promise<DomainLogin | undefined> {
    const query = await queryFor(person.user, site, this.access);
    if (!query) return undefined;
    const account = query();
    const answer = account.catch(() => undefined);
    let outOfPatience: Promise<undefined> | undefined;
    const patiently = <T>(work: Promise<T>): Promise<T | undefined> =>
      Promise.race([work, (outOfPatience ??= sleep(this.patienceMs, undefined, { ref: false }))]);
    return {
      async checkAccount() {
        const closed = (await patiently(answer))?.closed;
        if (closed)
          throw new Refusal('account-closed', `Your account ${closed} in the domain. Ask your administrator.`);
      },
      getTicket: async (secret, caller) => {
        const failure = await patiently(this.tickets.obtain({ person, secret, account, query }));
        if (failure) caller.tell(`You have no Kerberos ticket yet: ${failure}`);
      },
    };
  }
}
