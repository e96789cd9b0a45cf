/**
 * Decides what udisks may do to a drive on a person's behalf. polkit asks, by the rule in setup/system/drives.rules, for
 * each person who has a mark in /run/pulsed/drives. The marks outlive pulsed, so that polkit then refuses.
 */
import { existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makePublicFolder } from '../../common/index.js';
import type { Enforcer } from '../../kernel/index.js';
import {
  decide,
  type FileEvent,
  isDrivePath,
  minuteOfWeek,
  pathOfDrive,
  type Rule,
} from '../../policy-schema/index.js';
import type { AuditTrail } from '../audit/audit.js';
import { eventOf } from '../audit/reports.js';
import { type Person, ProtocolError } from '../client/index.js';
import type { ResourceAdapter, StopReason } from '../resource-adapter.js';
import type { Compiler } from '../rules/compiler.js';
import type { Grants } from '../rules/grants.js';
import type { People } from '../rules/people.js';
import type { Planner } from '../rules/planner.js';
import { listsOf, type TableInputs } from '../rules/table-inputs.js';
import type { Tables } from '../rules/tables.js';
import type { Trials } from '../rules/trials.js';
import type { Handlers } from '../server/dispatcher.js';
import type { ProblemList } from '../system/problems.js';

const EVERYONE = '@everyone';
const POLKIT_USER = 'polkitd';
const UDISKS = '/usr/libexec/udisks2/udisksd';

interface Dependencies {
  readonly audit: Pick<AuditTrail, 'record'>;
  readonly compiler: Pick<Compiler, 'site'>;
  readonly enforcer: Pick<Enforcer, 'drivesBeneath'>;
  readonly grants: Pick<Grants, 'auditFields'>;
  readonly people: Pick<People, 'get' | 'find'>;
  readonly planner: Pick<Planner, 'effectiveRules'>;
  readonly problems: ProblemList;
  readonly tables: Pick<Tables, 'active' | 'inForce'>;
  readonly trials: Pick<Trials, 'until'>;
}

export class Udisks implements ResourceAdapter {
  readonly hostNames = [];
  #marked: string | undefined;

  constructor(
    private readonly deps: Dependencies,
    private readonly folder: string,
  ) {}

  sync(): void {
    const { people, problems, tables } = this.deps;
    if (!tables.active) return;
    const marks = tables.inForce().flatMap(([owner, inputs]) => {
      if (owner === 'governed' || !restrictsDrives(inputs)) return [];
      return owner === 'others' ? EVERYONE : encodeURIComponent(people.get(owner).user);
    });
    problems.attempt('tell polkit whose drives are restricted', () => this.#mark(marks));
  }

  async settled(): Promise<void> {}

  async stop(reason: StopReason): Promise<void> {
    if (reason === 'unloaded') this.#mark([]);
  }

  readonly handlers: Handlers<'drives.check'> = {
    'drives.check': async ({ user, device, events }, { session }) => {
      const { people } = this.deps;
      if (session.person !== 0 && people.get(session.person).user !== POLKIT_USER)
        throw new ProtocolError('forbidden', 'only root and polkit may ask what udisks may do');
      const person = await people.find(user);
      return events.every((event) => this.#allows(person, event, device));
    },
  };

  /** udisks cannot wait for an answer, so a rule that asks refuses. */
  #allows({ uid }: Person, event: FileEvent, path: string): boolean {
    const { audit, compiler, enforcer, grants, planner, trials } = this.deps;
    const layers = planner.effectiveRules(uid);
    const minute = minuteOfWeek(new Date(), layers.settings.timezone);
    return enforcer.drivesBeneath(path).every((drive) => {
      const { verdict, rules, closed } = decide(layers, { event, path: pathOfDrive(drive) }, { minute });
      if (verdict === 'allow') return true;
      const isOwn = rules.some(({ layer, rule }) => layer === 'user' && rule.verdict !== 'allow');
      const outcome = trials.until(uid) !== undefined && !isOwn ? 'trial' : 'deny';
      const actor = { person: uid, uid, euid: 0, pid: 0, started: 0, ancestors: [], program: UDISKS };
      const action = { event, path, drive };
      const report = { actor, action, outcome, rules, closed, granted: false } as const;
      audit.record({ ...grants.auditFields(uid), ...eventOf(report, compiler.site) });
      return outcome === 'trial';
    });
  }

  #mark(marks: readonly string[]): void {
    if (marks.join() === this.#marked) return;
    if (marks.length > 0) makePublicFolder(this.folder);
    for (const mark of marks) writeFileSync(join(this.folder, mark), '');
    const present = existsSync(this.folder) ? readdirSync(this.folder) : [];
    for (const stale of present.filter((name) => !marks.includes(name))) rmSync(join(this.folder, stale));
    this.#marked = marks.join();
  }
}

const known = new WeakMap<readonly Rule[], boolean>();

function restrictsDrives(inputs: TableInputs): boolean {
  const restricts = (rules: readonly Rule[]): boolean => {
    const found =
      known.get(rules) ??
      rules.some((rule) => 'paths' in rule && rule.verdict !== 'allow' && rule.paths.some(isDrivePath));
    known.set(rules, found);
    return found;
  };
  const isClosed = inputs.governed && inputs.settings.resources.some(({ paths }) => paths.some(isDrivePath));
  return isClosed || listsOf(inputs).some(restricts);
}
