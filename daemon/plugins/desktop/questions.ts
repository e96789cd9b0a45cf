/** Questions as notifications. GNOME shows only three buttons, so how long an answer lasts is a second step. */
import type { Question, QuestionHandler } from '../../client/index.js';
import { DENY_ONCE, questionInWords, type UserReply } from '../ask/reply.js';
import { QuestionQueue } from '../ask/queue.js';
import { programName } from '../support.js';
import type { Desktop } from './notifications.js';

const MOST_ON_SCREEN = 3;

/** If the notification fails, the question stays open for the user's other plug-ins until it times out. */
export function askOnDesktop(desktop: Desktop, warn: (error: Error) => void): QuestionHandler {
  const queue = new QuestionQueue(MOST_ON_SCREEN);
  return (question, withdrawn) =>
    queue.take(withdrawn, () => askInTwoSteps(desktop, question, withdrawn)).catch((error: Error) => void warn(error));
}

async function askInTwoSteps(
  desktop: Desktop,
  question: Question,
  withdrawn: AbortSignal,
): Promise<UserReply | undefined> {
  const name = programName(question.caller.program);
  const body = questionInWords(question);

  // No button is the "default" action, so a stray click on the text allows nothing.
  const verdicts = { once: 'Allow once', allow: 'Allow…', deny: 'Deny…' };
  const verdict = await desktop.choose({ summary: `Allow ${name}?`, body }, verdicts, withdrawn);
  if (verdict === 'once') return { verdict: 'allow', remember: 'once' };
  if (verdict === undefined || verdict === 'dismissed') return verdict && DENY_ONCE;

  const summary = `${verdict === 'allow' ? 'Allow' : 'Deny'} ${name} for how long?`;
  const memories = { once: 'Once', process: 'Until it exits', always: 'Always' };
  const remember = await desktop.choose({ summary, body }, memories, withdrawn);
  if (remember === undefined || remember === 'dismissed') return remember && DENY_ONCE;
  return { verdict, remember };
}
