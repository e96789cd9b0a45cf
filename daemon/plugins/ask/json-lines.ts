/** `pulsectl ask --json`: a line out for each question, and a line in for each answer. */
import { EventEmitter, on } from 'node:events';
import { LineReader } from '../../../common/index.js';
import type { Client, ProtocolError, Question } from '../../client/index.js';
import { DENY_ONCE, parseReply, type Streams } from './reply.js';

const LONGEST_LINE = 4096;

/**
 * The nth line answers the nth question, even one that has since been withdrawn. Otherwise a late "allow" would apply
 * to a question that its writer has not seen. Lines may come early, and are read no faster than they are used.
 */
export async function askByLines(client: Client, { input, printJson, tell }: Streams): Promise<void> {
  const arrivals = new EventEmitter();
  const questions = on(arrivals, 'question');
  await client.onQuestion((question, withdrawn) => {
    printJson(question);
    // The loop below sends the answer itself, so that it is acknowledged before the end of input ends the program.
    return new Promise((resolve) => {
      const release = (): void => resolve(undefined);
      withdrawn.addEventListener('abort', release);
      arrivals.emit('question', question, withdrawn, release);
    });
  }, 'all');
  tell('listening');

  for await (const line of linesOf(input)) {
    if (line.trim() === '') continue;
    const [question, withdrawn, release] = (await questions.next()).value as [Question, AbortSignal, () => void];
    const reply = parseReply(line);
    if (!reply) tell(`"${line}" is neither "allow" nor "deny", so question ${question.id} is denied`);
    const tooLate = `question ${question.id} is no longer open`;
    if (withdrawn.aborted) tell(tooLate);
    else {
      await client
        .call('questions.answer', { id: question.id, ...(reply ?? DENY_ONCE) })
        .catch((error: ProtocolError) => tell(error.code === 'not-found' ? tooLate : error.message));
    }
    release();
  }
}

async function* linesOf(input: Streams['input']): AsyncGenerator<string> {
  const reader = new LineReader(LONGEST_LINE);
  for await (const chunk of input) yield* reader.read(chunk as Buffer);
  yield* reader.read(Buffer.from('\n'));
}
