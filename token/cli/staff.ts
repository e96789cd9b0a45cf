import type { Command } from 'commander';
import { counted, listed, quoted, UsageError } from '../../common/index.js';
import type { DeskSession } from '../desk/index.js';
import { readInput } from '../files/index.js';
import { type DefineCommand, group } from './define.js';
import type { CommandOutput } from './output.js';

async function importStaff(
  { desk, ui }: DeskSession,
  flags: { accountColumn?: string },
  file: string,
): Promise<CommandOutput> {
  const { addStaff, readSpreadsheet } = await import('../desk/people/index.js');
  const content = readInput(file);
  const { headings, columns } = readSpreadsheet(content, desk.trust.site);
  const user = flags.accountColumn === undefined ? columns.user : headings.indexOf(flags.accountColumn);
  if (user === undefined || user < 0) {
    const hint = `Its headings are ${listed(headings.slice(0, 20).map(quoted))}. Name one with --account-column.`;
    throw new UsageError(`cannot tell which column of ${file} has the accounts`, hint);
  }
  const { people, problems } = readSpreadsheet(content, desk.trust.site, { ...columns, user });
  const { added, changed } = addStaff(desk, people);
  for (const { row, message } of problems) ui.note(`Row ${row} was left out: ${message}`);
  ui.note(`Added ${counted(added, 'account')}, and changed ${changed}`);
  const rows = people.map((member) => [member.user, member.name ?? '', member.role ?? '']);
  return { json: { people, problems }, rows, failed: problems.length > 0 };
}

export function registerStaffCommands(program: Command, define: DefineCommand): void {
  define(
    group(program, 'staff', 'tell the desk who works here', 'import staff.csv')
      .command('import')
      .description("add a spreadsheet's accounts, full names and roles to the page's list of people; it grants nothing")
      .argument('<list>', 'the list, saved as CSV')
      .option('--account-column <heading>', 'the column that has the accounts, if its heading is not a usual one'),
    ['desk', 'json'],
    'staff import staff.csv',
    importStaff,
  );
}
