/** Builds pulsed's parts, and gives each the others that it needs. No other file knows them all. */
import { join } from 'node:path';
import type { Listener } from '../kernel/index.js';
import { Answers } from './ask/answers.js';
import { Questions } from './ask/questions.js';
import { AuditTrail } from './audit/audit.js';
import { Journal } from './audit/journal.js';
import { Udisks } from './drives/udisks.js';
import { administrationHandlers } from './handlers/administration.js';
import { eventHandlers, Subscriptions } from './handlers/events.js';
import { grantHandlers } from './handlers/grants.js';
import { questionHandlers } from './handlers/questions.js';
import { ruleHandlers } from './handlers/rules.js';
import { queryHandlers, statusHandler } from './handlers/status.js';
import { Lifecycle } from './lifecycle.js';
import { kernelListener } from './listener.js';
import { HostsFile } from './names/hosts-file.js';
import { LookedUp } from './names/looked-up.js';
import { Resolvers } from './names/resolvers.js';
import { Printers } from './printing/printers.js';
import type { ResourceAdapter } from './resource-adapter.js';
import { Compiler, NO_SITE } from './rules/compiler.js';
import { Grants } from './rules/grants.js';
import { HostCache } from './rules/hosts.js';
import { People } from './rules/people.js';
import { Planner } from './rules/planner.js';
import { Processes } from './rules/processes.js';
import { RuleSets } from './rules/rule-sets.js';
import { builtInRules } from './rules/safeguards.js';
import { SiteLoader } from './rules/site-loader.js';
import { Sites } from './rules/site.js';
import { Sweeper } from './rules/sweeper.js';
import { Tables } from './rules/tables.js';
import { Trials } from './rules/trials.js';
import { Dispatcher, type Handlers } from './server/dispatcher.js';
import { Peers } from './server/peer.js';
import { Server } from './server/server.js';
import type { PluginSession } from './server/session.js';
import { Accounts } from './system/accounts.js';
import type { Machine } from './system/machine.js';
import { ProblemList } from './system/problems.js';
import { BootStore, DiskStore } from './system/store.js';

interface Wired {
  readonly lifecycle: Lifecycle;
  readonly server: Server;
  readonly reload: () => Promise<void>;
  readonly adapters: readonly ResourceAdapter[];
  readonly problems: ProblemList;
}

/**
 * Loads pulsek and the saved state, and starts nothing. Where a part must call one that is built after it, it gets a
 * function, which it does not call before pulsed has started.
 */
export function wire(machine: Machine): Wired {
  const { paths, spooler } = machine;
  const problems = new ProblemList(machine.log);
  const diskStores: Pick<DiskStore<unknown>, 'settled'>[] = [];
  const onDisk = <Data>(name: string): DiskStore<Data> => {
    const store = new DiskStore<Data>(join(paths.state, 'daemon', name), problems);
    diskStores.push(store);
    return store;
  };
  const thisBoot = <Data>(name: string): BootStore<Data> => new BootStore(join(paths.run, 'daemon', name), problems);

  // What rules are compiled against.
  const accounts = new Accounts(machine);
  const audit = new AuditTrail(new Journal(machine));
  const sites = new Sites(paths.config, onDisk('site'), problems);
  const people = new People(accounts, onDisk('people'), problems);
  const hosts: HostCache = new HostCache(machine, onDisk('hosts'), problems, {
    namesInUse: () => [...planner.hostNames(), ...adapters.flatMap(({ hostNames }) => hostNames)],
    onChange: () => void tables.refreshInSteps(),
  });
  const compiler = new Compiler(hosts, () => sites.current?.site);

  // The kernel.
  const enforcer = machine.openEnforcer({
    report: (report) => listener.report(report),
    question: (question) => listener.question(question),
    newcomer: (uid) => listener.newcomer(uid),
    openResolver: async (uid) => listener.openResolver?.(uid),
    dropped: (count) => listener.dropped(count),
    error: (error) => listener.error(error),
  });
  const processes = new Processes(enforcer);
  const tables: Tables = new Tables({ enforcer, people, problems, plan: () => planner });

  // The sources of rules, which the planner adds up.
  const sets = new RuleSets(
    { accounts, compiler, hosts, paths, people, problems, processes, tables },
    thisBoot('sets'),
  );
  const grants = new Grants({ audit, compiler, enforcer, hosts, people, problems, tables }, thisBoot('grants'));
  const trials = new Trials({ audit, grants, people, tables }, thisBoot('trials'));
  const answers = new Answers(
    { people, processes, onChange: () => tables.refresh() },
    { always: onDisk('answers'), process: thisBoot('answers') },
  );
  const hostsFile = new HostsFile(join(paths.etc, 'hosts'));
  const lookedUp = new LookedUp(
    { enforcer, hostsFile, problems, onExpiry: () => tables.refreshSoon() },
    thisBoot('look-ups'),
  );
  const builtIn = builtInRules(paths);
  const planner = new Planner({ answers, audit, builtIn, compiler, grants, lookedUp, people, sets, sites, trials });
  const questions = new Questions({ answers, audit, compiler, grants, people });
  const listener: Listener = kernelListener({
    audit,
    compiler,
    grants,
    lookedUp,
    people,
    problems,
    questions,
    resolvers: () => resolvers,
    tables,
  });

  // What follows the tables. A new kind of resource is one more adapter in this list.
  const udisks = new Udisks(
    { audit, compiler, enforcer, grants, people, planner, problems, tables, trials },
    join(paths.run, 'drives'),
  );
  const resolvers = new Resolvers(
    { audit, compiler, enforcer, grants, hosts, lookedUp, machine, people, planner, problems, tables, trials },
    paths.etc,
  );
  const adapters: readonly ResourceAdapter[] = [
    new Printers({ audit, compiler, grants, hosts, people, planner, problems, spooler, trials }, onDisk('printers')),
    udisks,
    resolvers,
  ];
  const sweeper = new Sweeper([trials, sets, answers], problems);
  for (const subscriber of [...adapters, sweeper]) tables.subscribe(subscriber);

  // Starting, stopping, and changes to the site and the accounts.
  const otherUsers = (): (number | string)[] => [
    ...enforcer.owners().filter((owner) => typeof owner === 'number'),
    ...answers.people,
    ...sets.all().flatMap((set) => set.userNames),
  ];
  const loader = new SiteLoader({ audit, compiler, grants, hosts, otherUsers, people, problems, sites, tables });
  const lifecycle = new Lifecycle({
    ...{ adapters, audit, diskStores, enforcer, grants, hosts },
    ...{ loader, problems, questions, sets, sweeper, tables },
  });
  sites.onChange = (previous) => sets.keepCompilable(previous ?? NO_SITE);
  people.onAnswer = (vacated) => {
    if (lifecycle.stopped) return;
    grants.followAccounts(vacated);
    problems.attempt('end a trial', () => trials.followAccounts(vacated));
    if (sets.followAccounts(vacated) || vacated.size > 0) tables.refreshSoon();
  };

  // The socket.
  const subscriptions = new Subscriptions(audit, tables);
  const handlers: Handlers = {
    status: statusHandler({
      audit,
      compiler,
      enforcer,
      grants,
      people,
      planner,
      problems,
      sets,
      sites,
      tables,
      trials,
    }),
    ...queryHandlers({ audit, grants, people, planner, sites, tables }),
    ...ruleHandlers(sets, tables),
    ...questionHandlers(questions, answers, tables),
    ...eventHandlers({ audit, grants, people, sets, subscriptions }),
    ...grantHandlers(grants),
    ...udisks.handlers,
    ...administrationHandlers({ enforcer, lifecycle, loader, people, trials }),
  };
  const peers = new Peers({ accounts, compiler, enforcer, machine, people, tables });
  const dispatcher = new Dispatcher({ handlers, lifecycle, peers, people, tables });
  const onDisconnect = (session: PluginSession): void => {
    questions.leave(session);
    subscriptions.set(session, undefined);
    // A daemon that is stopping keeps the sets for the next one, to which their plug-ins will reconnect.
    if (tables.active) sets.release(session);
  };
  const server = new Server({ dispatcher, onDisconnect, peers, problems });
  loader.onNewSite = (serial) => server.broadcast({ notice: 'site', data: { serial } });

  return { lifecycle, server, reload: loader.reload, adapters, problems };
}
