/** "pulse-token trust". */
import { createInterface } from 'node:readline/promises';
import { printable, PulseError, UsageError } from '../../common/index.js';
import { takeAll } from '../files/index.js';
import { callControl, type ResetOptions, type Installed } from './control.js';

interface Output {
  readonly json?: boolean;
}

function print(lines: readonly string[]): void {
  for (const line of lines) console.log(printable(line));
}

export async function show({ json }: Output): Promise<void> {
  const summary = await callControl('show', {});
  if (summary.problem) process.exitCode = 1;
  if (json) return console.log(JSON.stringify(summary));
  const rows = [
    ['Organisation', `${summary.organisation}, site serial ${summary.siteSerial}`],
    ['Root key', summary.root],
    ['Time', summary.time],
    ['Directory', summary.synced ? `last heard from at ${summary.synced}` : 'none'],
    ...summary.revocations.map((list) => ['Revocations', `${list.entries} by ${list.signer}, serial ${list.serial}`]),
    ...summary.serials.map(({ user, serial }) => ['Policy', `${user}, serial ${serial} or later`]),
    ...(summary.problem ? [['Problem', summary.problem]] : []),
  ];
  print(rows.map(([label = '', value]) => `${label.padEnd(14)}${value}`));
}

export async function install(files: readonly string[], { json }: Output): Promise<void> {
  const send = (object: Buffer): Promise<Installed> => callControl('install', { signed: object.toString('base64') });
  const taken = await takeAll(files, send, (line) => console.error(printable(line)));
  const results = taken.map(({ file, result }) => ({ file, ...result }));
  if (json) return console.log(JSON.stringify(results));
  const names: Record<string, string> = { site: 'site file', revocations: 'revocation list' };
  print(
    results.map(
      ({ file, type, changed }) => `${file}: ${changed ? 'installed' : 'already had'} this ${names[type] ?? type}`,
    ),
  );
}

export async function reset({ force, ...what }: ResetOptions & { force?: boolean }): Promise<void> {
  if (Object.keys(what).length !== 1) throw new UsageError('give one of --user, --clock and --all');
  if (!force) {
    if (!process.stdin.isTTY) throw new UsageError('there is no terminal on which to confirm', 'Add --force.');
    const terminal = createInterface({ input: process.stdin, output: process.stderr });
    const kinds = what.all ? 'Older, expired and revoked' : what.clock ? 'Expired' : 'Older';
    const answer = await terminal.question(`${kinds} policies may work here again. Go on? [y/N] `);
    terminal.close();
    if (!/^y(es)?$/i.test(answer.trim())) throw new PulseError('declined', 'nothing was forgotten');
  }
  await callControl('reset', what);
  console.error('Forgotten.');
}
