/** `pulsectl ask`: one question at a time, at a prompt. */
import { once } from 'node:events';
import { createInterface, type Interface } from 'node:readline/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client, Question } from '../../client/index.js';
import { DENY_ONCE, parseReply, questionInWords, type Reply, type Streams } from './reply.js';
import { Turns } from './turns.js';

const CHOICES = `  y  allow once    ye  until it exits    ya  always
  n  deny once     ne  until it exits    na  always`;

/** An answer that was on its way when its question went must not land on the next one. */
const PAUSE_AFTER_WITHDRAWAL_MS = 1500;

export async function askAtTerminal(client: Client, streams: Streams): Promise<void> {
  const terminal = createInterface({ input: streams.input, output: streams.output, historySize: 0 });
  const closed = once(terminal, 'close');
  const turns = new Turns(1);
  try {
    await client.onQuestion(
      (question, withdrawn) => turns.take(withdrawn, () => prompt(terminal, streams, question, withdrawn)),
      'all',
    );
    streams.tell('Waiting for questions. Ctrl-C stops.');
    await closed;
  } finally {
    terminal.close();
  }
}

async function prompt(
  terminal: Interface,
  { output, tell }: Streams,
  question: Question,
  withdrawn: AbortSignal,
): Promise<Reply | undefined> {
  // What was typed before the question showed is no answer to it.
  if (terminal.line) terminal.write(null, { ctrl: true, name: 'e' });
  if (terminal.line) terminal.write(null, { ctrl: true, name: 'u' });
  output.write(`\n${questionInWords(question)}\n${CHOICES}\n`);
  try {
    for (;;) {
      const line = await terminal.question('Allow? [n] ', { signal: withdrawn });
      const reply = line.trim() === '' ? DENY_ONCE : parseReply(line);
      if (reply) return reply;
      tell('Type y, ye, ya, n, ne or na.');
    }
  } catch {
    // The terminal closed, which leaves the question to the person's other plug-ins.
    if (!withdrawn.aborted) return undefined;
    tell('That question was answered elsewhere, or its time ran out.');
    await sleep(PAUSE_AFTER_WITHDRAWAL_MS, undefined, { ref: false });
    return undefined;
  }
}
