/** An answer, and how a person or a script writes one. */
import type { Readable, Writable } from 'node:stream';
import type { Memory, Question } from '../../client/index.js';
import { attemptInWords, programInWords } from '../support.js';

export interface UserReply {
  readonly verdict: 'allow' | 'deny';
  readonly remember: Memory;
}

export interface Streams {
  readonly input: Readable;
  /** For prompts. */
  readonly output: Writable;
  printJson(value: unknown): void;
  tell(text: string): void;
}

export const DENY_ONCE: UserReply = { verdict: 'deny', remember: 'once' };

const VERDICTS = { allow: 'allow|yes|y', deny: 'deny|no|n' } as const;
const MEMORIES = { once: 'once|', process: 'process|exit|e', always: 'always|a' } as const;

/** "allow", "deny always", "ye" and the like. Nothing for any other line. */
export function parseReply(line: string): UserReply | undefined {
  const text = line.trim();
  for (const verdict of ['allow', 'deny'] as const) {
    for (const remember of ['once', 'process', 'always'] as const) {
      const pattern = new RegExp(`^(${VERDICTS[verdict]})[ \t]*(${MEMORIES[remember]})$`, 'i');
      if (pattern.test(text)) return { verdict, remember };
    }
  }
  return undefined;
}

export function questionInWords(question: Question): string {
  const { program, pid } = question.caller;
  const asked = `${programInWords(program)}${pid > 0 ? ` (process ${pid})` : ''} wants to ${attemptInWords(question)}.`;
  return question.blocking ? asked : `${asked} It was refused for now; if you allow it, try again.`;
}
