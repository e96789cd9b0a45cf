import type { Command } from 'commander';
import { wholeNumber } from '../../common/arguments.js';
import { print, printJson, tell } from '../../common/index.js';
import { connect, type AuditEvent } from '../client/index.js';
import { example, localTime, withPulsed, type OutputOptions } from './common.js';

interface LogOptions extends OutputOptions {
  readonly follow?: boolean;
  readonly lines: number;
}

export function registerLogCommand(program: Command): void {
  program
    .command('log')
    .description("show your logins, grants, denials and answers; to root, everyone's")
    .option('-f, --follow', 'go on printing events as they happen')
    .option('-n, --lines <count>', 'how many past events to print', wholeNumber(0, 10_000), 100)
    .option('--user <name>', "only this user's (root only)")
    .option('--json', 'print a line of JSON for each event')
    .addHelpText('after', example('pulsectl log --follow'))
    .action(async ({ follow, lines: limit, user, json }: LogOptions) => {
      const show = (event: AuditEvent): void => (json ? printJson(event) : print([formatEvent(event)]));
      if (follow) await followLog(user, limit, show);
      else (await withPulsed((pulsed) => pulsed.call('events.list', { user, limit }))).forEach(show);
    });
}

async function followLog(user: string | undefined, limit: number, show: (event: AuditEvent) => void): Promise<void> {
  const pulsed = await connect({ name: 'pulsectl log' });
  pulsed.on('disconnect', () => tell('pulsed has gone; waiting for it.'));
  try {
    // Subscribe before fetching the history, so that no event is missed. Events that arrive in between are buffered,
    // and printed afterwards unless the history already has them.
    let early: AuditEvent[] | undefined = [];
    await pulsed.onEvent((event) => (early ? early.push(event) : show(event)), { user });
    const past = await pulsed.call('events.list', { user, limit });
    const shown = new Set(past.map((event) => JSON.stringify(event)));
    for (const event of [...past, ...early.filter((each) => !shown.has(JSON.stringify(each)))]) show(event);
    early = undefined;
  } catch (error) {
    pulsed.close();
    throw error;
  }
}

export function formatEvent({ time, user = '-', kind, message, count }: AuditEvent): string {
  const repeats = count > 1 && kind !== 'dropped' ? ` (${count} times)` : '';
  return `${localTime(time)}  ${user.padEnd(10)}  ${kind.padEnd(7)}  ${message}${repeats}`;
}
