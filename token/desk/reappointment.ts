/** What a new appointment means for the ones that the same key has had before. */
import {
  type AppointmentClaims,
  beyondCeiling,
  type Chain,
  compileSite,
  covers,
  policyDocument,
  type RevocationList,
  signerName,
  type SiteDocument,
  readChain,
} from '../../policy-schema/index.js';
import { NO_ENTRIES } from './entries.js';
import { attempt } from './errors.js';
import type { Desk } from './folder.js';
import { appointmentsOf, policiesStoppedBy } from './lookup.js';
import type { KeyedRecipient } from './recipient.js';
import type { DeskSession } from './session.js';
import type { Signatory } from './signatory.js';
import { requireConfirmation } from './ui.js';
import { now } from './validity.js';

function isWithinCeiling(earlier: unknown, next: unknown, site: SiteDocument): boolean {
  if (next === undefined || earlier === undefined) return next === undefined;
  const excess = attempt(() =>
    beyondCeiling(policyDocument(earlier, site), policyDocument(next, site), compileSite(site)),
  );
  return Array.isArray(excess) && excess.length === 0;
}

function allowsAllOf(next: AppointmentClaims, { scope, notAfter }: AppointmentClaims, site: SiteDocument): boolean {
  return (
    notAfter <= next.notAfter &&
    scope.users.every((pattern) => covers(next, pattern)) &&
    scope.maxValidity <= next.scope.maxValidity &&
    (next.scope.deputies || !scope.deputies) &&
    isWithinCeiling(scope.ceiling, next.scope.ceiling, site)
  );
}

/** The key's appointments that still run and allow something which the new one does not, each as a chain. */
function widerAppointments(desk: Desk, { user, wallet }: KeyedRecipient, next: AppointmentClaims): Chain[] {
  const carried = attempt(() => readChain(wallet?.appointment));
  return [...appointmentsOf(desk, user), ...(Array.isArray(carried) ? [carried as Chain] : [])].filter((chain) => {
    const own = chain.at(-1);
    return own?.key === next.key && own.notAfter > now() && !allowsAllOf(next, own, desk.trust.site);
  });
}

/**
 * Whether workstations must be told of the new appointment: if it narrows an earlier one, or if they have been told of
 * one before. If that stops anyone's policy, the person must confirm.
 */
export async function confirmReplacing(
  { desk, ui }: DeskSession,
  recipient: KeyedRecipient,
  next: AppointmentClaims,
  by: Signatory,
): Promise<boolean> {
  const { trust } = desk;
  const isUnderSigner = (chain: Chain): boolean =>
    !by.appointment || chain.slice(0, -1).some(({ key }) => key === by.key);
  const wider = widerAppointments(desk, recipient, next);
  const others = wider.filter((chain) => !isUnderSigner(chain)).map((chain) => signerName(chain.slice(0, -1)));
  for (const superior of new Set(others)) {
    ui.note(`${next.officer} keeps a wider appointment from ${superior}, which only they or the root can replace.`);
  }
  const isListed = trust.revocations.some(({ replacements }) =>
    replacements?.some(({ appointment }) => appointment.key === next.key),
  );
  if (!isListed && !wider.some(isUnderSigner)) return false;

  ui.note(`This replaces the earlier appointment of ${next.officer}, in a list that the first release cannot read.`);
  const replacements = [{ serial: Infinity, appointment: next }];
  const list: RevocationList = {
    ...NO_ENTRIES,
    organisation: next.organisation,
    serial: 0,
    replacements,
    chain: by.chain,
    bytes: Buffer.of(),
  };
  const stopped = policiesStoppedBy(desk, { ...trust, revocations: [...trust.revocations, list] });
  for (const line of stopped) ui.note(line);
  if (stopped.length > 0) await requireConfirmation(ui, 'Under this appointment, the users above cannot log in.');
  return true;
}
