/**
 * Revocations that rest only on the word of an officer who has left office, or soon will. A workstation that lacks
 * the officer's list by then refuses it, so someone who stays must repeat them.
 */
import { checkInOffice, repeats, type RevocationList, type Trust } from '../../policy-schema/index.js';
import { holds } from './errors.js';
import type { Revoked } from './records.js';
import { DAY, now } from './validity.js';

const NOTICE = 30 * DAY;

/** The tokens and policies that `lists` revoke, and that no lasting list repeats, nor any of `own`. */
export function strandedEntries(
  lists: readonly RevocationList[],
  trust: Trust,
  own: readonly RevocationList[] = [],
): Revoked {
  const later = { ...trust, revocations: lists, now: new Date((now() + NOTICE) * 1000) };
  const lasting = lists.filter((list) => own.includes(list) || holds(() => checkInOffice(list.chain, later)));
  const passing = lists.filter((list) => !lasting.includes(list));
  const isStranded = (entry: Partial<Revoked>): boolean =>
    !lasting.some((list) => repeats(list, { tokens: [], policies: [], officers: [], ...entry }));
  return {
    tokens: passing.flatMap(({ tokens }) => tokens).filter((entry) => isStranded({ tokens: [entry] })),
    policies: passing.flatMap(({ policies }) => policies).filter((entry) => isStranded({ policies: [entry] })),
    officers: [],
  };
}

/** Nothing, if none is stranded. */
export function strandedWarning(lists: readonly RevocationList[], trust: Trust): string[] {
  const { tokens, policies } = strandedEntries(lists, trust);
  const users = new Set([...tokens, ...policies].map(({ user }) => user));
  if (users.size === 0) return [];
  return [
    `Only an officer who has left office, or will within ${NOTICE / DAY} days, has revoked for ${[...users].join(', ')}.`,
    'A workstation refuses such a list once its signer has left. Run `pulse-token fleet heartbeat --root` at a desk that has the list, or revoke again.',
  ];
}
