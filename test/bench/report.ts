// Turns the figures of one or more kernels into Markdown tables. A row whose figures were not taken is left out.
import type { Costs } from './meter.js';
import type { Profile } from './profile.js';

type Setting = 'bare' | 'floor' | 'empty' | 'apparmor' | 'nftables' | 'teller' | 'visitor' | 'large';
export type Figures = Record<Setting, Costs> & Record<`${Setting}Profile`, Profile> & { kernel: string };

const names: Record<string, string> = {
  connect: 'socket, connect, close',
  'connect-many': 'the same, a new peer each time',
  'connect-cold': 'the same, after a pause',
  sendto: 'UDP sendto',
  'sendto-many': 'the same, a new peer each time',
  'sendto-cold': 'the same, after a pause',
  open: 'open, close',
  'open-cold': 'the same, after a pause',
  'open-many': 'the same, another folder each time',
  'open-mount': 'open, close on another mount',
  'open-mount-cold': 'the same, after a pause',
  'open-mount-many': 'the same, another folder each time',
  'open-new-tmpfs': 'the same, a new folder after a pause',
  'open-new-ext4': 'the same, in an ext4 home',
  'open-new-btrfs': 'the same, in a btrfs home',
  'open-near': 'open, close near a resource',
  'open-near-many': 'the same, another folder each time',
  'open-resource': 'open, close in a resource',
  read: 'read',
  'read-resource': 'the same, in a resource',
  write: 'write 4 KiB',
  bulk: '1 MiB over TCP, both ends',
  exec: 'vfork, exec, wait',
};

const walkers = { grep: '`grep -r`', cp: '`cp -r`', tar: '`tar`', git: '`git status`' };
const places = { home: 'a home on the root', ext4: 'an ext4 home', btrfs: 'a btrfs home', resource: 'a resource' };
const walks = Object.fromEntries(
  Object.entries(walkers).flatMap(([program, name]) =>
    Object.entries(places).map(([place, where]) => [`${program}-${place}`, `${name} in ${where}`]),
  ),
);
const programNames = { ...walks, loop: 'a shell loop that starts programs', dd: '`dd`, a byte at a time' };

export function table(title: string, head: string[], rows: string[][]) {
  if (rows.length === 0) return '';
  const widths = head.map((_, n) => Math.max(3, ...[head, ...rows].map((row) => row[n].length)));
  const line = (cells: string[]) => `| ${cells.map((cell, n) => cell.padEnd(widths[n])).join(' | ')} |\n`;
  return `\n## ${title}\n\n${[head, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('')}`;
}

/** One figure for each kernel, or nothing if any is missing. */
export function cell<F>(runs: F[], figure: (run: F) => number | undefined, digits = 0) {
  const values = runs.map((run) => figure(run) ?? NaN);
  const format = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return values.some(Number.isNaN) ? '' : values.map((value) => value.toLocaleString('en', format)).join(' / ');
}

const added = (setting: Setting, operation: string) => (run: Figures) =>
  run[setting]?.[operation] - run.bare[operation];

type Figure = (run: Figures) => number;

const ratio =
  (name: string, theirs: Setting, ours: Setting = 'teller') =>
  (run: Figures) =>
    added(ours, name)(run) / added(theirs, name)(run);
const percent = (setting: Setting, name: string) => (run: Figures) =>
  (100 * added(setting, name)(run)) / run.bare[name];
const worst = (figures: Figure[]) => (run: Figures) => Math.max(...figures.map((figure) => figure(run)));

/** A limit or a goal: the most that the figure may be, or a condition with its wording. */
type Bound = number | { text: string; holds: (run: Figures) => boolean };
export type Limit = [what: string, beside: string, figure: Figure, limit: Bound, goal: Bound];

const loopLimit: Bound = {
  text: '1, or 2%',
  holds: (run) => ratio('loop', 'apparmor')(run) <= 1 || percent('teller', 'loop')(run) < 2,
};
const appArmorsCost = (name: string): Bound => ({
  text: 'AppArmor',
  holds: (run) => added('teller', name)(run) <= added('apparmor', name)(run),
});

const worstBesideAppArmor = (among: string[]) => worst(among.map((name) => ratio(name, 'apparmor')));
const opens = Object.keys(names).filter((name) => name.startsWith('open'));
const plain = { connect: 'connect', sendto: 'sendto', open: 'open' };
const toNewPeers = { 'connect-many': 'connect, a new peer each time', 'sendto-many': 'sendto, a new peer each time' };
const each = (rows: Record<string, string>, limit: (name: string, what: string) => Limit) =>
  Object.entries(rows).map(([name, what]) => limit(name, what));

const limits: Limit[] = [
  ['the worst program that walks a tree', 'AppArmor', worstBesideAppArmor(Object.keys(walks)), 0.5, 0.25],
  ['the loop that starts programs', 'AppArmor', ratio('loop', 'apparmor'), loopLimit, 0.5],
  ['open', 'AppArmor', ratio('open', 'apparmor'), 0.5, 0.25],
  ['the worst open', 'AppArmor', worstBesideAppArmor(opens), 1, 0.5],
  ...each({ read: 'read', write: 'write' }, (name, what) => [
    `${what}, outside a resource`,
    'the empty hook',
    ratio(name, 'empty'),
    1.25,
    appArmorsCost(name),
  ]),
  ...each({ connect: 'connect', sendto: 'sendto' }, (name, what) => [
    what,
    'nftables',
    ratio(name, 'nftables'),
    0.75,
    0.5,
  ]),
  ...each(toNewPeers, (name, what) => [what, 'nftables', ratio(name, 'nftables'), 1, 0.5]),
  ...each({ ...plain, ...toNewPeers }, (name, what) => [
    `large policy: ${what}`,
    'the example policy',
    ratio(name, 'teller', 'large'),
    1.5,
    1.1,
  ]),
  ...each(plain, (name, what) => [`no rules: ${what}`, 'the floor', ratio(name, 'floor', 'visitor'), 1.25, 1.1]),
];

export function ratioTable(runs: Figures[], more: Limit[]) {
  const rows = [...limits, ...more].map(([what, beside, figure, limit, goal]) => {
    const holds = (bound: Bound) => runs.every(typeof bound === 'number' ? (run) => figure(run) <= bound : bound.holds);
    const text = (bound: Bound) => (typeof bound === 'number' ? `${bound}` : bound.text);
    const outcome = holds(goal) ? 'goal met' : holds(limit) ? 'met' : 'MISSED';
    return [what, beside, cell(runs, figure, 2), text(limit), text(goal), outcome];
  });
  return table(
    'Limits',
    ['Added cost', 'Beside', 'Ratio', 'Limit', 'Goal', ''],
    rows.filter((row) => row[2]),
  );
}

export function programTable(runs: Figures[]) {
  const rows = Object.entries(programNames).map(([name, what]) => [
    what,
    cell(runs, (run) => run.bare[name] / 1e6, 1),
    ...(['teller', 'apparmor', 'empty'] as const).map((setting) => cell(runs, percent(setting, name), 1)),
    cell(runs, ratio(name, 'apparmor'), 2),
  ]);
  const head = ['Program', 'Bare, millions', 'PULSE, %', 'AppArmor, %', 'Empty hook, %', 'PULSE to AppArmor'];
  return table(
    'Whole programs',
    head,
    rows.filter((row) => row[1]),
  );
}

/** The dearest of the functions that the bare operation hardly runs. */
export function profileTable(run: Figures) {
  const prefixes = { teller: '', visitor: 'no rules: ', large: 'large policy: ' };
  const labels = {
    ...names,
    ...plain,
    ...toNewPeers,
    ...programNames,
    'open-near-many': 'open near a resource, another folder each time',
  };
  const rows = Object.entries(prefixes).flatMap(([setting, prefix]) =>
    Object.entries((run[`${setting}Profile`] as Profile) ?? {}).map(([operation, shares]) => {
      const [bare, total] = [run.bareProfile[operation], added(setting as Setting, operation)(run)];
      const dearest = Object.entries(shares)
        .filter(([name, spent]) => (bare[name] ?? 0) < spent / 10)
        .sort((a, b) => b[1] - a[1])
        .map(([name, spent]) => `${name.replace(/\S+$/, '`$&`')} ${Math.round((100 * spent) / total)}`);
      return [prefix + labels[operation], dearest.slice(0, process.env.PROFILE ? 30 : 8).join(', ')];
    }),
  );
  return table('Where the instructions go', [`On ${run.kernel}`, 'Functions, in % of the added cost'], rows);
}

export function callTables(runs: Figures[]) {
  if (!runs[0].floor) return '';
  const columns: Setting[] = ['teller', 'visitor', 'large', 'floor', 'nftables', 'apparmor'];
  const costs = Object.entries(names).map(([operation, name]) => [
    name,
    cell(runs, (run) => run.bare[operation]),
    ...columns.map((setting) =>
      cell(runs, added(setting === 'floor' && operation in runs[0].empty ? 'empty' : setting, operation)),
    ),
  ]);
  const head = [
    'Operation',
    'Bare',
    'Teller',
    'No rules',
    'Large policy',
    'Floor or empty hook',
    'nftables',
    'AppArmor',
  ];
  return table('System calls', head, costs);
}
