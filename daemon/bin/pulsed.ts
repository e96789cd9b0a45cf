#!/usr/bin/env node
import { Command } from 'commander';
import { collectGarbageEarly, runCommand } from '../../common/index.js';
import { isPermanent } from '../../kernel/index.js';
import { startDaemon } from '../daemon.js';
import { notingLoadFailure } from '../system/load-note.js';
import { thisMachine } from '../system/machine.js';

/** pulsed.service does not restart after this status. */
const EX_CONFIG = 78;
const { NOTIFY_SOCKET } = process.env;

async function serve(): Promise<void> {
  if (process.geteuid?.() !== 0) throw new Error('only root can run pulsed; start it with "systemctl start pulsed"');
  const daemon = await startDaemon(notingLoadFailure(thisMachine)).catch((error: unknown) => {
    if (NOTIFY_SOCKET && isPermanent(error)) process.once('exit', () => (process.exitCode = EX_CONFIG));
    throw error;
  });
  collectGarbageEarly();
  process.on('SIGHUP', () => void daemon.reload());
  // Exiting outright, because a look-up of a host name cannot be cancelled.
  for (const signal of ['SIGTERM', 'SIGINT']) process.once(signal, () => void daemon.stop().then(() => process.exit()));
  if (NOTIFY_SOCKET) thisMachine.sendDatagram(NOTIFY_SOCKET, Buffer.from('READY=1'));
}

await runCommand(
  new Command('pulsed')
    .description('Load pulsek, enforce the site, and serve plug-ins. Enforcement goes on after pulsed stops.')
    .addHelpText('after', '\nSIGHUP rereads the site file, users and host names.\n\nExample:\n  systemctl start pulsed')
    .action(serve),
);
