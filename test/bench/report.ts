// Turns the figures of one or more kernels into Markdown tables. A row whose figures were not taken is left out.
import type { Costs } from './meter.js';
import type { Profile } from './profile.js';

type Setting = 'bare' | 'floor' | 'apparmor' | 'nftables' | 'teller' | 'visitor' | 'large';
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
  'open-near': 'open, close near a resource',
  'open-near-many': 'the same, another folder each time',
  'open-resource': 'open, close in a resource',
  read: 'read',
  'read-resource': 'the same, in a resource',
  write: 'write 4 KiB',
  bulk: '1 MiB over TCP, both ends',
  exec: 'vfork, exec, wait',
};

export function table(title: string, head: string[], rows: string[][]) {
  if (rows.length === 0) return '';
  const widths = head.map((_, n) => Math.max(3, ...[head, ...rows].map((row) => row[n].length)));
  const line = (cells: string[]) => `| ${cells.map((cell, n) => cell.padEnd(widths[n])).join(' | ')} |\n`;
  return `\n${title}\n\n${[head, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('')}`;
}

/** One figure for each kernel, or nothing if any is missing. */
export function cell<F>(runs: F[], figure: (run: F) => number | undefined, digits = 0) {
  const values = runs.map((run) => figure(run) ?? NaN);
  const format = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return values.some(Number.isNaN) ? '' : values.map((value) => value.toLocaleString('en', format)).join(' / ');
}

const added = (setting: Setting, operation: string) => (run: Figures) =>
  run[setting]?.[operation] - run.bare[operation];

export function verdict(ratios: number[], must: number, goal: number) {
  const worst = Math.max(...ratios);
  return worst <= goal ? 'goal met' : worst <= must ? 'met' : 'MISSED';
}

export function ratioRows(runs: Figures[]) {
  const targets: [string, string, Setting, Setting, number, number][] = [];
  for (const name of Object.keys(names).filter((name) => name !== 'open-resource')) {
    if (/^(connect|sendto)/.test(name))
      targets.push([name, 'teller, beside nftables', 'teller', 'nftables', 0.75, 0.5]);
    if (name.startsWith('open')) targets.push([name, 'teller, beside AppArmor', 'teller', 'apparmor', 0.5, 0.25]);
  }
  for (const name of ['connect', 'sendto', 'open'])
    targets.push([name, 'no rules, beside the floor', 'visitor', 'floor', 1.25, 1.1]);
  for (const name of ['connect', 'connect-many', 'sendto', 'sendto-many', 'open']) {
    targets.push([name, 'large policy, beside the example', 'large', 'teller', 1.5, 1.1]);
  }
  return targets
    .map(([operation, label, ours, theirs, must, goal]) => {
      const ratio = (run: Figures) => added(ours, operation)(run) / added(theirs, operation)(run);
      const outcome = verdict(runs.map(ratio), must, goal);
      return [names[operation], label, cell(runs, ratio, 2), `${must}`, `${goal}`, outcome];
    })
    .filter((row) => row[2]);
}

/** The dearest of the functions that the bare operation hardly runs. */
function profileTable(run: Figures) {
  const rows = (['teller', 'visitor', 'large'] as const).flatMap((setting) =>
    Object.entries(run[`${setting}Profile`] ?? {}).map(([operation, shares]) => {
      const bare = run.bareProfile[operation];
      const dearest = Object.entries(shares)
        .filter(([name, spent]) => spent >= 25 && (bare[name] ?? 0) < spent / 10)
        .sort((a, b) => b[1] - a[1])
        .map(([name, spent]) => `${name} ${Math.round(spent / 10) * 10}`);
      return [setting, operation, dearest.slice(0, 8).join(', ')];
    }),
  );
  return table(`Where the added instructions go, on ${run.kernel}`, ['Setting', 'Operation', 'Functions'], rows);
}

export function callTables(runs: Figures[]) {
  const columns: Setting[] = ['teller', 'visitor', 'large', 'floor', 'nftables', 'apparmor'];
  const costs = Object.entries(names).map(([operation, name]) => [
    name,
    cell(runs, (run) => run.bare[operation]),
    ...columns.map((setting) => cell(runs, added(setting, operation))),
  ]);
  const head = ['Operation', 'Bare', 'Teller', 'No rules', 'Large policy', 'Floor', 'nftables', 'AppArmor'];
  return (
    table('Instructions: the bare operation, and what each setting adds', head, costs) + runs.map(profileTable).join('')
  );
}
