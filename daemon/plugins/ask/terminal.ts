/** `pulsectl ask`: one question at a time, at a prompt. */
import { once } from 'node:events';
import { createInterface, type Interface } from 'node:readline/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client, Question } from '../../client/index.js';
import { DENY_ONCE, parseReply, questionInWords, type UserReply, type Streams } from './reply.js';
import { QuestionQueue } from './queue.js';

const CHOICES = `  y  allow once    ye  until it exits    ya  always
  n  deny once     ne  until it exits    na  always`;

/** Keeps an answer that was being typed when its question was withdrawn from being applied to the next question. */
const PAUSE_AFTER_WITHDRAWAL_MS = 1500;

export async function askAtTerminal(client: Client, streams: Streams): Promise<void> {
  const terminal = createInterface({ input: streams.input, output: streams.output, historySize: 0 });
  const closed = once(terminal, 'close');
  const queue = new QuestionQueue(1);
  try {
    await client.onQuestion(
      (question, withdrawn) => queue.take(withdrawn, () => prompt(terminal, streams, question, withdrawn)),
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
): Promise<UserReply | undefined> {
  // Discard anything that was typed before the question appeared.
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
