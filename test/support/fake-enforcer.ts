// pulsek in memory: it keeps the tables that it is given, and judges attempts by them with the reference evaluator.
import { decide, minuteOfWeek, parseAddress } from '../../policy-schema/index.js';

export class FakeEnforcer {
  blockingAsk = true;
  loaded = true;
  listener;
  tables = new Map();
  /** Every holder that was rebuilt, in order. */
  applied = [];
  gids = [];
  /** By pid: `{ started, person, uid, ancestors }`. */
  processes = new Map();
  tracked = new Map();
  /** Throws to refuse a table. */
  vet = (holder, rules) => [holder, rules];
  #leases = new Map();

  apply(holder, rules, leaseMs) {
    this.vet(holder, rules);
    this.tables.set(holder, rules);
    this.applied.push(holder);
    this.lease(holder, leaseMs);
  }
  lease = (uid, ms) => void this.#leases.set(uid, performance.now() + ms);
  leaseLeft = (uid) => Math.max(0, Math.floor((this.#leases.get(uid) ?? 0) - performance.now()));
  remove = (holder) => void this.tables.delete(holder);
  /** By a block device's path. */
  drives = new Map();
  drivesBeneath = (node) => this.drives.get(node) ?? [];
  /** The port of each person's resolver. */
  ports = new Map();
  resolvers = {
    reserve() {},
    open: (uid, port) => this.ports.set(uid, port),
    release: (uid) => this.ports.delete(uid),
  };
  inUse = [];
  peersInUse = () => this.inUse.map(parseAddress);
  isAttached = () => this.loaded;
  owners = () => [...this.tables.keys()];
  governGroups = (gids) => void (this.gids = gids);
  track = ({ pid }, { confined }) => void this.tracked.set(pid, confined);
  untrack = ({ pid }) => void this.tracked.delete(pid);
  familyAlive = ({ pid }) =>
    [...this.processes].some(([each, { ancestors }]) => each === pid || ancestors.includes(pid));
  close = () => void (this.listener = undefined);

  unload() {
    this.loaded = false;
    this.tables.clear();
  }

  identify(pid) {
    if (!this.processes.has(pid)) throw new Error(`no process ${pid}`);
    return { pid, started: this.processes.get(pid).started };
  }

  statusOf(pid) {
    const { person, ancestors } = this.processes.get(pid);
    const confined = [pid, ...ancestors].some((each) => this.tracked.get(each));
    return { person, governed: this.tables.get(person)?.governed ?? false, confined };
  }

  /** The verdict alone. `what` is an action, or its short form: `10.20.0.10:443` or a path to read. */
  judge(pid, what, { program = '/usr/bin/curl', minute = undefined, startedBy = [] } = {}) {
    const { person, started, ancestors } = this.processes.get(pid);
    const table = this.tables.get(person) ?? this.tables.get('others');
    if (!table) return { verdict: 'allow', rules: [] };
    const granted = this.leaseLeft(person) > 0;
    const living = (rules) => rules.filter((rule) => rule.pid !== pid || rule.started === started);
    const layers = {
      admin: living(table.admin),
      token: living(granted ? table.granted : table.withoutToken),
      user: living(table.user),
    };
    const when = minute ?? minuteOfWeek(new Date(), table.settings.timezone);
    const circumstances = { minute: when, program: { path: program }, pid, ancestors, startedBy };
    const action = actionOf(what);
    const names = table.lookUps
      ?.filter(({ address }) => address.value === action.address?.value)
      .map(({ name }) => name);
    return { ...decide({ ...table, ...layers }, names ? { ...action, names } : action, circumstances), granted, table };
  }

  /** Does what a system call would: reports, asks, and resolves to whether it may go on. */
  attempt(pid, what, { program = '/usr/bin/curl' } = {}) {
    const { verdict, rules, closed, granted, table } = this.judge(pid, what, { program });
    const actor = { pid, ...this.processes.get(pid), euid: this.processes.get(pid).uid, program };
    const outcome = verdict === 'deny' && table.trial ? 'trial' : verdict;
    const report = { actor, action: actionOf(what), outcome, rules, closed, granted };
    if (verdict === 'ask')
      return new Promise((answer) => this.listener.question({ ...report, blocking: true, answer }));
    if (verdict === 'deny' || table?.watch) this.listener.report(report);
    return Promise.resolve(outcome !== 'deny');
  }
}

function actionOf(what) {
  if (typeof what !== 'string') return what;
  if (what.startsWith('/')) return { event: 'read', path: what };
  const [address, port] = what.split(':');
  return { event: 'connect', address: parseAddress(address), port: Number(port), protocol: 'tcp' };
}
