/** The desk's words, made fit for the page. */
import { messageOf, printable, PulseError } from '../../common/index.js';
import { PolicyError } from '../../policy-schema/index.js';
import type { Failure } from './state.js';

/** In place of advice that names a command or an option. */
const HINTS: Readonly<Record<string, string>> = {
  'second-signature': "Plug in a second officer's token, and choose it as the second signer.",
  'not-enrolled': 'Enrol it first, under Tokens.',
  'unknown-key': 'Hear the key id from the holder, or enrol the token again at this desk.',
  'management-key': 'Start the desk with `pulse-token desk --management-key-file FILE`.',
  removed:
    'A write is never left half done. If something was signed for the token, Tokens offers to write it when it is back.',
};

const sentence = (text: string): string => (/[.!?]$/.test(text) ? text : `${text}.`);

/** A message may start with someone's name, whose case must stay, so only common first words get a capital. */
export const asSentence = (text: string): string =>
  sentence(
    text.replace(/^(the|that|this|there|it|no|nothing|plug|cannot|another|say|several|only|row|a) /, (word) =>
      word.replace(/^./, (first) => first.toUpperCase()),
    ),
  );

export function failureOf(error: unknown): Failure {
  if (!(error instanceof PulseError)) return { code: 'failed', message: asSentence(messageOf(error)) };
  const { code, hint } = error as PulseError;
  const message =
    error instanceof PolicyError
      ? error.message
      : error.message.replace(/, or (sign with|give its key file with) --[\w-]+$/, '');
  const isForPage = hint !== undefined && !/`pulse-|(^| )--[a-z]/.test(hint);
  return { code, message: asSentence(message), hint: isForPage ? asSentence(hint) : HINTS[code] };
}

/** The joiners are part of words in some scripts, and of user names. */
const withJoiners = (text: string): string => text.replace(/[^\p{Join_Control}\n\t]+/gu, printable);

/** Characters that would hide or reorder the text around them are spelt out, in everything but a file that is being edited. */
export function toJson(value: unknown): string {
  return JSON.stringify(value ?? null, (key, each: unknown) =>
    typeof each === 'string' && key !== 'yaml' && key !== 'base64' ? withJoiners(each) : each,
  );
}
