/**
 * Revocations that are at risk: only an officer who has left office, or soon will, has signed them. A workstation that
 * first sees the list after that refuses it, so a signer who stays in office must repeat its entries.
 */
import { checkInOffice, repeats, type RevocationList, type Trust } from '../../policy-schema/index.js';
import { passes } from './errors.js';
import type { RevokedEntries } from './entries.js';
import type { DeskUi } from './ui.js';
import { DAY, now } from './validity.js';

const NOTICE_DAYS = 30;

/** The token and policy entries of `lists` that are at risk. Those that a list in `own` repeats count as safe. */
export function entriesAtRisk(
  lists: readonly RevocationList[],
  trust: Trust,
  own: readonly RevocationList[] = [],
): RevokedEntries {
  const later = { ...trust, revocations: lists, now: new Date((now() + NOTICE_DAYS * DAY) * 1000) };
  const lasting = lists.filter((list) => own.includes(list) || passes(() => checkInOffice(list, later)));
  const expiring = lists.filter((list) => !lasting.includes(list));
  const isAtRisk = (entry: Partial<RevokedEntries>): boolean =>
    !lasting.some((list) => repeats(list, { tokens: [], policies: [], officers: [], ...entry }));
  return {
    tokens: expiring.flatMap(({ tokens }) => tokens).filter((entry) => isAtRisk({ tokens: [entry] })),
    policies: expiring.flatMap(({ policies }) => policies).filter((entry) => isAtRisk({ policies: [entry] })),
    officers: [],
  };
}

export function warnOfEntriesAtRisk(ui: DeskUi, lists: readonly RevocationList[], trust: Trust): void {
  const { tokens, policies } = entriesAtRisk(lists, trust);
  const users = [...new Set([...tokens, ...policies].map(({ user }) => user))].join(', ');
  if (!users) return;
  ui.note(`Only an officer who has left office, or will within ${NOTICE_DAYS} days, has revoked for ${users}.`);
  ui.note(
    'A workstation refuses such a list once its signer has left. Run `pulse-token fleet heartbeat --root` at a desk that has the list, or revoke again.',
  );
}
