import { type Command, Option } from 'commander';
import { type DeskSession, reviewAccess, reviewCsv, type ReviewEntry, type ReviewOptions } from '../desk/index.js';
import type { DefineCommand } from './define.js';
import { user } from './options.js';
import type { CommandOutput } from './output.js';
import { shownTime } from './rows.js';

function table(entries: readonly ReviewEntry[]): string[][] {
  const [first] = entries;
  if (!first) return [];
  const rows = entries.map((entry) => [
    ...(entry.resource === undefined ? [] : [entry.resource]),
    entry.user + (entry.loan ? ' (on a loaner)' : ''),
    entry.access,
    shownTime(entry.until),
    entry.signer,
  ]);
  return [[...(first.resource === undefined ? [] : ['RESOURCE']), 'USER', 'MAY', 'UNTIL', 'SIGNED BY'], ...rows];
}

function review({ desk, ui }: DeskSession, flags: ReviewOptions & { csv?: boolean }): CommandOutput {
  const json = reviewAccess(desk, flags);
  if (json.length === 0) ui.note("No policy on this desk's record gives such access");
  return { json, rows: flags.csv ? reviewCsv(json).map((line) => [line]) : table(json) };
}

export function registerReviewCommand(program: Command, define: DefineCommand): void {
  define(
    program
      .command('review')
      .description("show who can reach what, until when, and who signed it, from the desk's records")
      .addOption(
        new Option('--by <order>', 'go by person (the default) or by resource').choices(['person', 'resource']),
      )
      .option('--user <name>', 'only one user', user)
      .option('--resource <name>', 'only one resource or zone')
      .addOption(new Option('--csv', 'print the result as CSV').conflicts('json')),
    ['desk', 'json'],
    'review --resource finance-share --csv',
    review,
  );
}
