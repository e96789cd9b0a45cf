/** The order in which pulsed starts, stops, and unloads pulsek. */
import type { Enforcer } from '../kernel/index.js';
import type { Questions } from './ask/questions.js';
import type { AuditTrail } from './audit/audit.js';
import { ProtocolError } from './client/index.js';
import type { ResourceAdapter, StopReason } from './resource-adapter.js';
import type { Grants } from './rules/grants.js';
import type { HostCache } from './rules/hosts.js';
import type { RuleSets } from './rules/rule-sets.js';
import type { SiteLoader } from './rules/site-loader.js';
import type { Sweeper } from './rules/sweeper.js';
import type { Tables } from './rules/tables.js';
import { waitAtMost } from './system/async.js';
import type { ProblemList } from './system/problems.js';
import type { DiskStore } from './system/store.js';

const SAVE_TIMEOUT_MS = 5000;

interface Dependencies {
  readonly adapters: readonly Pick<ResourceAdapter, 'stop'>[];
  readonly audit: Pick<AuditTrail, 'record' | 'flush'>;
  readonly diskStores: readonly Pick<DiskStore<unknown>, 'settled'>[];
  readonly enforcer: Pick<Enforcer, 'isAttached' | 'close' | 'unload'>;
  readonly grants: Pick<Grants, 'endAll' | 'close'>;
  readonly hosts: Pick<HostCache, 'refresh' | 'close'>;
  readonly loader: Pick<SiteLoader, 'load' | 'close'>;
  readonly problems: ProblemList;
  readonly questions: Pick<Questions, 'close'>;
  readonly sets: Pick<RuleSets, 'discard' | 'close'>;
  readonly sweeper: Pick<Sweeper, 'sweep' | 'close'>;
  readonly tables: Pick<Tables, 'activate' | 'broken' | 'close'>;
}

export class Lifecycle {
  stopped = false;

  constructor(private readonly deps: Dependencies) {}

  /** Resolves once the kernel enforces the site, and the grants and rule sets that an earlier pulsed had accepted. */
  async start(): Promise<void> {
    const { hosts, loader, problems, sweeper, tables } = this.deps;
    await loader.load();
    sweeper.sweep();
    tables.activate();
    if (tables.broken) throw new Error(problems.list(0).join('; '));
    hosts.refresh();
    await this.#saved();
  }

  /** Root may have unloaded pulsek while pulsed was frozen, and pulsed must not go on claiming to enforce. */
  checkLoaded(): void {
    const { enforcer, grants, problems, sets } = this.deps;
    if (this.stopped || enforcer.isAttached()) return;
    grants.endAll('pulsek was unloaded');
    this.#stop();
    enforcer.close();
    sets.discard();
    void this.#stopAdapters('unloaded');
    problems.raise('kernel', 'pulsek was unloaded while pulsed was not answering');
  }

  async unload(): Promise<void> {
    const { audit, enforcer, grants, sets } = this.deps;
    if (this.stopped) throw new ProtocolError('unavailable', 'pulsek is unloaded already');
    grants.endAll('root unloaded pulsek');
    this.#stop();
    enforcer.unload();
    sets.discard();
    audit.record({ kind: 'notice', message: 'Root unloaded pulsek. Nothing is enforced until pulsed restarts.' });
    await this.#stopAdapters('unloaded');
  }

  /** Leaves the kernel enforcing. */
  async close(): Promise<void> {
    if (!this.stopped) {
      this.#stop();
      this.deps.enforcer.close();
    }
    this.deps.audit.flush();
    await this.#stopAdapters('stopping');
    await this.#saved();
  }

  #stop(): void {
    const { grants, hosts, loader, questions, sets, sweeper, tables } = this.deps;
    this.stopped = true;
    for (const part of [loader, sweeper, tables, questions, grants, sets, hosts]) part.close();
  }

  #stopAdapters(reason: StopReason): Promise<unknown> {
    return Promise.all(this.deps.adapters.map((adapter) => adapter.stop(reason)));
  }

  #saved(): Promise<void> {
    return waitAtMost(SAVE_TIMEOUT_MS, Promise.all(this.deps.diskStores.map((store) => store.settled())));
  }
}
