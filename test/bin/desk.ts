// desk.js [--staffed] [--no-open]: the officer's page on a scratch desk, with the example bank and simulated tokens.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { runCommand, tell } from '../../common/index.js';
import { presentPage, startPage } from '../../token/page/index.js';
import { copyRoles, staffedBank } from '../support/practice-bank.js';
import { PracticeTokens } from '../support/practice.js';
import { pin } from '../support/token-rig.js';

async function practise({ staffed, open }: { staffed?: boolean; open: boolean }) {
  const folder = mkdtempSync(join(tmpdir(), 'pulse-practice-'));
  const practice = new PracticeTokens();
  const stop = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.once(signal, () => stop.abort());
  try {
    if (staffed) await staffedBank(folder, practice);
    else copyRoles(folder);
    for (let count = staffed ? 1 : 3; count > 0; count--) practice.add();
    const page = await startPage({
      folder,
      workstation: folder,
      practice,
      startTokens: () => practice.source,
      lockAfterMs: 15 * 60_000,
    });
    tell(
      `This is a practice desk, and all of it is deleted when you close it.${staffed ? ` Every PIN is ${pin}.` : ''}`,
    );
    await presentPage(page, { open, signal: stop.signal, say: tell });
  } finally {
    rmSync(folder, { recursive: true });
  }
}

await runCommand(
  new Command('make desk')
    .option('--staffed', 'start with a branch at work, and not an empty desk')
    .option('--no-open', 'print the link, and start no browser')
    .action(practise),
);
