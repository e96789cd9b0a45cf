import type { Command } from 'commander';
import { wholeNumber } from '../../common/arguments.js';
import type { DeskSession } from '../desk/index.js';
import type { DefineCommand } from './define.js';

async function servePage(
  { desk, ui, managementKey }: DeskSession,
  flags: { open: boolean; lockAfter: number },
): Promise<void> {
  const { presentPage, startPage } = await import('../page/index.js');
  const page = await startPage({ folder: desk.folder, managementKey, lockAfterMs: flags.lockAfter * 60_000 });
  await presentPage(page, { open: flags.open, signal: ui.signal, say: (line) => ui.note(line) });
}

export function registerPageCommand(program: Command, define: DefineCommand): void {
  define(
    program
      .command('desk')
      .description('open the desk as a page in your browser, served to you alone from this machine')
      .option('--no-open', 'print the link, and start no browser')
      .option('--lock-after <minutes>', 'lock the page when it has been idle this long', wholeNumber(1, 60), 5),
    ['desk', 'managementKey'],
    'desk',
    servePage,
  );
}
