/** pulsed without its socket: its parts, and how they start, change site and stop. */
import { join } from 'node:path';
import { messageOf } from '../common/index.js';
import type { Enforcer } from '../kernel/index.js';
import { hostNames } from '../policy-schema/index.js';
import { Answers } from './ask/answers.js';
import { Questions } from './ask/questions.js';
import { Audit, type Happening } from './audit/audit.js';
import { Journal } from './audit/journal.js';
import { ProtocolError } from './client/index.js';
import { listenerFor } from './listener.js';
import { Printers } from './printing/printers.js';
import { Compiler, NO_SITE, throwAsInvalid } from './rules/compiler.js';
import { Grants, listsOf } from './rules/grants.js';
import { HostCache } from './rules/hosts.js';
import { People } from './rules/people.js';
import { Processes } from './rules/processes.js';
import { RuleSets } from './rules/rule-sets.js';
import { Sites } from './rules/site.js';
import { Tables } from './rules/tables.js';
import { Trials } from './rules/trials.js';
import { Accounts } from './system/accounts.js';
import type { Machine } from './system/machine.js';
import { coalesced, waitAtMost } from './system/patience.js';
import { Problems } from './system/problems.js';
import { DiskStore, Store } from './system/store.js';

const SWEEP_MS = 2000;
/** A directory's changes show in no local file. */
const SURVEY_MS = 15 * 60_000;
const RESURVEY_MS = 3000;
const PATIENCE_MS = 5000;

export class Core {
  readonly problems: Problems;
  readonly accounts: Accounts;
  readonly audit: Audit;
  readonly sites: Sites;
  readonly people: People;
  readonly hosts: HostCache;
  readonly compiler: Compiler;
  readonly enforcer: Enforcer;
  readonly processes: Processes;
  readonly tables: Tables;
  readonly sets: RuleSets;
  readonly grants: Grants;
  readonly trials: Trials;
  readonly answers: Answers;
  readonly questions: Questions;
  readonly printers: Printers;
  onSite: (serial: number) => void = () => undefined;
  readonly #disk: Pick<DiskStore<unknown>, 'settled'>[] = [];
  #sweeper: NodeJS.Timeout | undefined;
  #surveyor: NodeJS.Timeout | undefined;
  #misses = 0;
  #stopped = false;

  constructor(readonly machine: Machine) {
    const problems = (this.problems = new Problems(machine.log));
    const lasting = <Data>(name: string): DiskStore<Data> => {
      const store = new DiskStore<Data>(join(machine.paths.state, 'daemon', name), problems);
      this.#disk.push(store);
      return store;
    };
    const thisBoot = <Data>(name: string): Store<Data> => new Store(join(machine.paths.run, 'daemon', name), problems);

    this.accounts = new Accounts(machine);
    this.audit = new Audit(new Journal(machine));
    this.sites = new Sites(machine.paths.config, lasting('site'), problems);
    this.people = new People(this.accounts, lasting('people'), problems);
    this.hosts = new HostCache(machine, lasting('hosts'), problems, {
      names: () => this.#hostNames(),
      changed: () => void this.tables.refreshInSteps(),
    });
    this.compiler = new Compiler(this.hosts, () => this.sites.current?.site);
    this.enforcer = machine.openEnforcer(listenerFor(this));
    this.processes = new Processes(this.enforcer);
    this.tables = new Tables(this);
    this.sets = new RuleSets(this, thisBoot('sets'));
    this.grants = new Grants(this, thisBoot('grants'));
    this.trials = new Trials(this, thisBoot('trials'));
    this.answers = new Answers(this, { always: lasting('answers'), process: thisBoot('answers') });
    this.questions = new Questions(this);
    this.printers = new Printers(this, lasting('printers'));
    this.sites.onChange = (previous) => this.sets.outlive(previous ?? NO_SITE);
    this.people.onAnswer = (vacated) => this.#followAccounts(vacated);
  }

  /** Resolves once the kernel enforces the site and all that an earlier pulsed had promised. */
  async start(): Promise<void> {
    await this.#readSite();
    this.#sweep();
    this.tables.active = true;
    // In one piece: after an upgrade, the earlier build is detached as soon as the kernel finds this one to have tables.
    this.tables.refresh();
    if (this.tables.broken) throw new Error(this.problems.list(0).join('; '));
    this.hosts.refresh();
    await this.#saved();
  }

  /** Reads the site file again, and looks up users and host names. */
  readonly reload = coalesced(async () => {
    if (this.#stopped) return;
    try {
      await this.#readSite();
      this.hosts.refresh();
    } catch (error) {
      this.problems.raise('site', messageOf(error));
    }
  });

  async installSite(signed: string): Promise<boolean> {
    const bytes = Buffer.from(signed, 'base64');
    const candidate = await this.sites.check(bytes).catch(throwAsInvalid);
    if (!candidate) return false;
    await this.hosts.want(hostNames(candidate.site));
    // This checks it again, because another may have been installed during the wait.
    if (!(await this.sites.install(bytes))) return false;
    await this.#enforceSite(true);
    return true;
  }

  /** Who a person is and what they hold, for an audit event. */
  holderFacts(person: number): Pick<Happening, 'person' | 'user' | 'policy' | 'serial' | 'signer'> {
    const grant = this.grants.get(person);
    return {
      person,
      user: this.people.get(person).user,
      policy: grant?.policy.name,
      serial: grant?.serial,
      signer: grant?.signer,
    };
  }

  /** Called after each change to the tables. */
  enforced(): void {
    this.printers.follow();
    const mortal =
      this.answers.boundToProcesses ||
      this.trials.people.length > 0 ||
      this.sets.all().some(({ record }) => record.processes.length > 0);
    if (mortal) this.#sweeper ??= setInterval(() => this.#sweep(), SWEEP_MS).unref();
    else this.#stopSweeping();
  }

  /** Root may have unloaded pulsek while pulsed was frozen, and pulsed must not go on claiming to enforce. */
  checkLoaded(): void {
    if (this.#stopped || this.enforcer.isAttached()) return;
    this.grants.endAll('pulsek was unloaded');
    this.#stop();
    this.enforcer.close();
    this.sets.discard();
    void this.printers.stop('unloaded');
    this.problems.raise('kernel', 'pulsek was unloaded while pulsed was not answering');
  }

  async unload(): Promise<void> {
    if (this.#stopped) throw new ProtocolError('unavailable', 'pulsek is unloaded already');
    this.grants.endAll('root unloaded pulsek');
    this.#stop();
    this.enforcer.unload();
    this.sets.discard();
    this.audit.record({ kind: 'notice', message: 'Root unloaded pulsek. Nothing is enforced until pulsed restarts.' });
    await this.printers.stop('unloaded');
  }

  /** Leaves the kernel enforcing. */
  async close(): Promise<void> {
    if (!this.#stopped) {
      this.#stop();
      this.enforcer.close();
    }
    this.audit.flush();
    await this.printers.stop('stopping');
    await this.#saved();
  }

  #saved(): Promise<void> {
    return waitAtMost(PATIENCE_MS, Promise.all(this.#disk.map((store) => store.settled())));
  }

  #stop(): void {
    this.#stopped = true;
    clearTimeout(this.#surveyor);
    this.#stopSweeping();
    for (const part of [this.tables, this.questions, this.grants, this.sets, this.hosts]) part.close();
  }

  async #readSite(): Promise<void> {
    await this.#enforceSite(await this.sites.reload());
  }

  async #enforceSite(isNew: boolean): Promise<void> {
    const { current } = this.sites;
    if (current) await this.hosts.want(hostNames(current.site));
    if (this.#stopped) return;
    const others = [
      ...this.enforcer.owners().filter((holder) => typeof holder === 'number'),
      ...this.answers.people,
      ...this.sets.all().flatMap((set) => set.userNames),
    ];
    const survey = this.people.survey(this.compiler.site.document.governed, others).then(() => this.#surveyed());
    // With the people remembered from before, a directory that hangs need not hold up the boot.
    await (this.people.governed().length > 0 && !isNew ? waitAtMost(PATIENCE_MS, survey) : survey);
    if (this.#stopped) return;
    this.grants.review();
    await this.tables.refreshInSteps();
    if (!current || !isNew) return;
    const { organisation, serial } = current.site;
    this.audit.record({ kind: 'notice', message: `The site file of ${organisation}, serial ${serial}, is in force.` });
    this.onSite(serial);
  }

  #followAccounts(vacated: ReadonlySet<number>): void {
    if (this.#stopped) return;
    this.grants.followAccounts(vacated);
    this.problems.attempt('end a trial', () => this.trials.followAccounts(vacated));
    if (this.sets.followAccounts(vacated) || vacated.size > 0) this.tables.refreshSoon();
  }

  /** At boot pulsed is up before the directory is, so a survey that missed something is soon made again. */
  #surveyed(): void {
    this.tables.refreshSoon();
    this.#misses = this.people.complete ? 0 : this.#misses + 1;
    const delay = this.#misses === 0 ? SURVEY_MS : Math.min(this.#misses * RESURVEY_MS, SURVEY_MS);
    clearTimeout(this.#surveyor);
    if (!this.#stopped) this.#surveyor = setTimeout(() => void this.reload(), delay).unref();
  }

  #hostNames(): string[] {
    const lists = [...this.grants.all().flatMap(listsOf), ...this.sets.all().map(({ list }) => list)];
    const sites = [this.compiler.site.document, ...this.sets.all().flatMap(({ record }) => record.site ?? [])];
    return [
      ...sites.flatMap((site) => hostNames(site)),
      ...this.printers.hostNames,
      ...lists.flatMap(({ rules }) => this.compiler.hostNames(rules)),
    ];
  }

  #sweep(): void {
    this.problems.attempt('clear away what has ended', () => {
      for (const part of [this.trials, this.sets, this.answers]) part.sweep();
    });
  }

  #stopSweeping(): void {
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }
}
