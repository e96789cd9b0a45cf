/** Puts a site into force: resolves its host names, looks up whom it governs, reviews the grants, rebuilds the tables. */
import { messageOf } from '../../common/index.js';
import { hostNames } from '../../policy-schema/index.js';
import type { AuditTrail } from '../audit/audit.js';
import { coalesced, waitAtMost } from '../system/async.js';
import type { ProblemList } from '../system/problems.js';
import { throwAsInvalid, type Compiler } from './compiler.js';
import type { Grants } from './grants.js';
import type { HostCache } from './hosts.js';
import type { People } from './people.js';
import type { Sites } from './site.js';
import type { Tables } from './tables.js';

/** Accounts are scanned on a timer too, because a change in a network directory alters no local file. */
const SCAN_INTERVAL_MS = 15 * 60_000;
const SCAN_RETRY_MS = 3000;
const SCAN_TIMEOUT_MS = 5000;

interface Dependencies {
  readonly audit: Pick<AuditTrail, 'record'>;
  readonly compiler: Pick<Compiler, 'site'>;
  readonly grants: Pick<Grants, 'review'>;
  readonly hosts: Pick<HostCache, 'resolveNew' | 'refresh'>;
  /** The uids and names whose accounts are needed whether or not the site governs them. */
  readonly otherUsers: () => (number | string)[];
  readonly people: Pick<People, 'scan' | 'governed' | 'complete'>;
  readonly problems: ProblemList;
  readonly sites: Pick<Sites, 'current' | 'reload' | 'check' | 'install'>;
  readonly tables: Pick<Tables, 'refreshInSteps' | 'refreshSoon'>;
}

export class SiteLoader {
  /** Called once the kernel enforces a new site. */
  onNewSite: (serial: number) => void = () => undefined;
  #nextScan: NodeJS.Timeout | undefined;
  #incompleteScans = 0;
  #closed = false;

  constructor(private readonly deps: Dependencies) {}

  /** Reads the site file and enforces it. Throws if it is unusable and there is no earlier site to fall back on. */
  async load(): Promise<void> {
    await this.#enforce(await this.deps.sites.reload());
  }

  /** Reads the site file again, and looks up users and host names. A failure is reported and not thrown. */
  readonly reload = coalesced(async () => {
    if (this.#closed) return;
    try {
      await this.load();
      this.deps.hosts.refresh();
    } catch (error) {
      this.deps.problems.raise('site', messageOf(error));
    }
  });

  /** Takes a signed site in base64. Returns false if it is the one in force. */
  async install(signed: string): Promise<boolean> {
    const { hosts, sites } = this.deps;
    const bytes = Buffer.from(signed, 'base64');
    const candidate = await sites.check(bytes).catch(throwAsInvalid);
    if (!candidate) return false;
    await hosts.resolveNew(hostNames(candidate.site));
    // This verifies the site again, because another may have been installed during the look-ups.
    if (!(await sites.install(bytes))) return false;
    await this.#enforce(true);
    return true;
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#nextScan);
  }

  async #enforce(isNew: boolean): Promise<void> {
    const { audit, compiler, grants, hosts, otherUsers, people, sites, tables } = this.deps;
    const { current } = sites;
    if (current) await hosts.resolveNew(hostNames(current.site));
    if (this.#closed) return;
    const scan = people.scan(compiler.site.document.governed, otherUsers()).then(() => this.#afterScan());
    // If the governed users were saved by an earlier run, a directory that hangs need not hold up the boot.
    await (people.governed().length > 0 && !isNew ? waitAtMost(SCAN_TIMEOUT_MS, scan) : scan);
    if (this.#closed) return;
    grants.review();
    await tables.refreshInSteps();
    if (!current || !isNew) return;
    const { organisation, serial } = current.site;
    audit.record({ kind: 'notice', message: `The site file of ${organisation}, serial ${serial}, is in force.` });
    this.onNewSite(serial);
  }

  /** At boot pulsed starts before the directory is reachable, so an incomplete scan is soon repeated. */
  #afterScan(): void {
    this.deps.tables.refreshSoon();
    const retries = (this.#incompleteScans = this.deps.people.complete ? 0 : this.#incompleteScans + 1);
    const delay = retries === 0 ? SCAN_INTERVAL_MS : Math.min(retries * SCAN_RETRY_MS, SCAN_INTERVAL_MS);
    clearTimeout(this.#nextScan);
    if (!this.#closed) this.#nextScan = setTimeout(() => void this.reload(), delay).unref();
  }
}
