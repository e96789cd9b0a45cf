import { counted, print, printJson, PulseError, tell, UsageError } from '../../../common/index.js';
import type { RememberedAnswer } from '../../client/index.js';
import { attemptInWords, programInWords, withClient } from '../support.js';
import { askByLines } from './json-lines.js';
import { askAtTerminal } from './terminal.js';

export async function ask(options: { json?: boolean; desktop?: boolean; denials: boolean }): Promise<void> {
  if (options.desktop) return (await import('../desktop/session.js')).serveDesktop(options);
  if (!options.denials) throw new UsageError('--no-denials goes with --desktop');
  if (!options.json && !process.stdin.isTTY) {
    throw new UsageError('standard input is not a terminal', 'use --json in a script, or --desktop on a desktop');
  }
  const form = options.json ? askByLines : askAtTerminal;
  const streams = { input: process.stdin, output: process.stderr, printJson, tell };
  try {
    await withClient({ name: 'ask' }, (client) => form(client, streams));
  } finally {
    process.stdin.destroy();
  }
}

export async function listAnswers({ json }: { json?: boolean }): Promise<void> {
  const answers = await withClient({ name: 'ask' }, (client) => client.call('answers.list', {}));
  if (json) printJson(answers);
  else if (answers.length === 0) tell('No answers are remembered.');
  else print(answers.map(describeAnswer));
}

export async function forgetAnswers(numbers: readonly string[], { all }: { all?: boolean }): Promise<void> {
  if (numbers.length > 0 === Boolean(all)) throw new UsageError('give either the numbers of answers or --all');
  const hint = '"pulsectl answers list" shows the numbers';
  const wrong = numbers.find((number) => !/^\d{1,15}$/.test(number));
  if (wrong !== undefined) throw new UsageError(`"${wrong}" is not a number`, hint);

  const count = await withClient({ name: 'ask' }, async (client) => {
    if (all) return client.call('answers.forget', {});
    const ids = new Set(numbers.map(Number));
    const known = new Set((await client.call('answers.list', {})).map(({ id }) => id));
    const unknown = [...ids].find((id) => !known.has(id));
    if (unknown !== undefined) throw new PulseError('not-found', `you have no answer ${unknown}`, { hint });
    for (const id of ids) await client.call('answers.forget', { id });
    return ids.size;
  });
  tell(`Withdrew ${counted(count, 'answer')}.`);
}

function describeAnswer(answer: RememberedAnswer): string {
  const may = answer.verdict === 'allow' ? 'may' : 'may not';
  const lasts = answer.pid === undefined ? 'always' : `until process ${answer.pid} exits`;
  return `${String(answer.id).padStart(3)}  ${programInWords(answer.program)} ${may} ${attemptInWords(answer)}, ${lasts}`;
}
