/** Joins one person's resolver to the rest of pulsed. */
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Address,
  type Decision,
  judgedAddress,
  type LookUp,
  mayMean,
  parseAddress,
  type RuleLists,
} from '../../policy-schema/index.js';
import type { AuditTrail } from '../audit/audit.js';
import { eventOf } from '../audit/reports.js';
import type { Compiler } from '../rules/compiler.js';
import type { Grants } from '../rules/grants.js';
import type { HostCache } from '../rules/hosts.js';
import type { People } from '../rules/people.js';
import type { Planner } from '../rules/planner.js';
import { listsOf } from '../rules/table-inputs.js';
import type { Tables } from '../rules/tables.js';
import type { Trials } from '../rules/trials.js';
import type { Machine } from '../system/machine.js';
import type { LookedUp } from './looked-up.js';
import type { Response } from './messages.js';
import type { ResolverContext } from './resolver.js';

/** A rebuild is followed by a pause this many times as long, so that one person's look-ups leave pulsed to the others. */
const PAUSE_FACTOR = 2;
/** The connection that a refused look-up is recorded as. */
const QUERY = { event: 'connect', address: parseAddress('127.0.0.1'), port: 53, protocol: 'udp' } as const;

export interface ContextDependencies {
  readonly audit: Pick<AuditTrail, 'record'>;
  readonly compiler: Pick<Compiler, 'site'>;
  readonly grants: Pick<Grants, 'auditFields'>;
  readonly hosts: Pick<HostCache, 'get' | 'confirm'>;
  readonly lookedUp: LookedUp;
  readonly machine: Pick<Machine, 'askDns'>;
  readonly people: Pick<People, 'get' | 'gids'>;
  readonly planner: Pick<Planner, 'inputs' | 'hasGrant'>;
  readonly tables: Pick<Tables, 'active' | 'rebuild' | 'inForce' | 'inForceFor'>;
  readonly trials: Pick<Trials, 'until'>;
}

export class PersonContext implements ResolverContext {
  /** The rebuild that is yet to begin, which every answer meanwhile waits for. */
  #rebuild: Promise<void> | undefined;
  #isStale = false;
  #pausedUntil = 0;

  constructor(
    private readonly uid: number,
    private readonly deps: ContextDependencies,
  ) {}

  /** Those in the kernel, so that a look-up and the connection after it are judged alike. */
  rules(): RuleLists {
    const { planner, tables } = this.deps;
    const own = tables.inForceFor(this.uid);
    const { settings, admin, granted, withoutToken, user } = own?.governed ? own : planner.inputs('governed');
    return { settings, admin, token: [own?.governed && planner.hasGrant(this.uid) ? granted : withoutToken], user };
  }

  ask(name: string, type: number): Promise<Response | undefined> {
    return this.deps.machine.askDns(name, type);
  }

  addressesOf(name: string): readonly Address[] {
    return this.deps.compiler.site.polled.has(name) ? (this.deps.hosts.get([name]).get(name) ?? []) : [];
  }

  namesOf(address: Address): readonly string[] {
    return this.deps.lookedUp.namesOf(this.uid, address);
  }

  async open(lookUps: readonly LookUp[], until: number): Promise<void> {
    const { compiler, hosts, lookedUp, planner, tables } = this.deps;
    // A name that pulsed looks up for everyone may have moved, and a resource must close at its new address first.
    if (await hosts.confirm(lookUps)) this.#isStale = true;
    const inputs = tables.inForceFor(this.uid);
    if (!inputs?.governed) return;
    const { settings, polled } = compiler.site;
    const believed = lookUps.filter(
      ({ name, address }) => !polled.has(name) && mayMean(name, judgedAddress(address, settings), settings),
    );
    const terms = { until, duringGrant: planner.hasGrant(this.uid), lists: listsOf(inputs) };
    if (lookedUp.add(this.uid, believed, terms)) this.#isStale = true;
    if (this.#isStale) await (this.#rebuild ??= this.#rebuildAfterPause());
  }

  isOnTrial(): boolean {
    return this.deps.trials.until(this.uid) !== undefined;
  }

  record(name: string, { deciding: rules }: Decision, outcome: 'deny' | 'trial'): void {
    const { audit, compiler, grants } = this.deps;
    const actor = { person: this.uid, uid: this.uid, euid: this.uid, pid: 0, started: 0, ancestors: [] };
    const report = { actor, action: QUERY, outcome, rules, granted: false, closed: false };
    audit.record({
      ...grants.auditFields(this.uid),
      ...eventOf(report, compiler.site, { lookUp: name, target: name }),
    });
  }

  async #rebuildAfterPause(): Promise<void> {
    await sleep(Math.max(0, this.#pausedUntil - performance.now()));
    this.#rebuild = undefined;
    const began = performance.now();
    try {
      this.deps.tables.rebuild(this.uid);
      this.#isStale = false;
    } finally {
      this.#pausedUntil = performance.now() + PAUSE_FACTOR * (performance.now() - began);
    }
  }
}
