/** Revoking a token, a policy or an officer. Each signer's new list repeats all that they have revoked before. */
import { UsageError } from '../../common/index.js';
import {
  type AppointmentClaims,
  bindingAppointments,
  type Chain,
  covers,
  keyId,
  prepareRevocations,
  type RevocationList,
  signerName,
  type Signers,
  TrustError,
} from '../../policy-schema/index.js';
import { entriesAtRisk } from './at-risk.js';
import { entriesOf, mergeEntries, NO_ENTRIES, type RevokedEntries } from './entries.js';
import { DeskError } from './errors.js';
import type { Desk } from './folder.js';
import { appointmentsOf, dependsOn, keysOf, latestPolicy, policiesInForce } from './lookup.js';
import { recipientOnRecord } from './recipient.js';
import type { DeskSession } from './session.js';
import { findSignatory, type Signatory, type SignerChoice } from './signatory.js';
import { requireConfirmation } from './ui.js';
import { nextSerial, now } from './validity.js';

interface RevokeKeyOptions {
  readonly signer?: SignerChoice;
  /** Who signs, if they have been found already. */
  readonly by?: Signatory;
  /** The key to revoke, if the desk has no record of it or the user has several. */
  readonly keyId?: string;
}

/** Drops users who are no longer in the signer's scope. Workstations that have the earlier list keep obeying it. */
function withinScope(desk: Desk, entries: RevokedEntries, by: Signatory): RevokedEntries {
  const binding = bindingAppointments(by, desk.trust.revocations);
  const allowed = ({ user }: { user: string }): boolean => binding.every((appointment) => covers(appointment, user));
  return { ...entriesOf(entries), tokens: entries.tokens.filter(allowed), policies: entries.policies.filter(allowed) };
}

/** Officers' tokens are left out, because a superior who repeats such an entry also ends the officer's appointment. */
function toTakeOver(desk: Desk, entries: RevokedEntries, by: Signatory): RevokedEntries {
  const { tokens, policies } = withinScope(desk, entries, by);
  const isOfficers = ({ user, keyId: id }: RevokedEntries['tokens'][number]): boolean =>
    [by.chain, ...appointmentsOf(desk, user)].some((chain) => chain.some(({ key }) => keyId(key) === id));
  return { tokens: tokens.filter((entry) => !isOfficers(entry)), policies, officers: [] };
}

const officerKeyIds = (chains: readonly Chain[]): string[] =>
  chains.flatMap((chain) => chain.slice(-1).map(({ key }) => keyId(key)));

/** Signs and records the signer's next list. `adopted` are entries that it takes over from other signers' lists. */
async function signList(
  { desk, ui }: DeskSession,
  by: Signatory,
  asked: Partial<RevokedEntries>,
  consequence?: string,
  adopted = NO_ENTRIES,
): Promise<RevocationList> {
  const { site, revocations } = desk.trust;
  const own = revocations.filter((list) => list.chain.at(-1)?.key === by.chain.at(-1)?.key);
  const atRisk = toTakeOver(desk, entriesAtRisk(revocations, desk.trust, own), by);
  const added = mergeEntries([{ ...NO_ENTRIES, ...asked }, adopted, atRisk]);
  const entries = mergeEntries([...own.map((list) => withinScope(desk, list, by)), added]);
  const serial = nextSerial(
    [...own, ...entries.policies, ...(entries.replacements ?? [])].map((known) => known.serial),
  );
  const prepared = prepareRevocations({ organisation: site.organisation, serial, ...entries }, by, desk.trust);

  const takenOver = mergeEntries([adopted, atRisk]);
  for (const { user } of takenOver.tokens) ui.note(`Takes over the revocation of a token of ${user}'s`);
  for (const { user } of takenOver.policies) ui.note(`Takes over the revocation of a policy of ${user}'s`);
  if (consequence) await requireConfirmation(ui, `${consequence} This cannot be undone.`);
  const list = desk.admit(await prepared.sign());
  desk.records.add({ kind: 'revocations', serial, signer: signerName(by.chain), added });
  return list;
}

/** Signs the signer's list again under a new serial, which shows workstations that the directory is fresh. */
export async function signHeartbeat(session: DeskSession, signer?: SignerChoice): Promise<RevocationList> {
  return signList(session, await findSignatory(session, signer), NO_ENTRIES);
}

export async function revokeToken(
  session: DeskSession,
  user: string,
  options: RevokeKeyOptions = {},
): Promise<RevocationList> {
  const { desk, ui } = session;
  const id = options.keyId ?? keyId(recipientOnRecord(desk, user).key);
  if (!keysOf(desk, user).some((key) => keyId(key) === id)) {
    ui.note(`This desk has no record of that key as ${user}'s; check the name and the id.`);
  }
  if (officerKeyIds(appointmentsOf(desk, user)).includes(id)) {
    ui.note(`This token can also sign. Have the root run \`pulse-token officer revoke ${user}\` as well.`);
  }
  const by = options.by ?? (await findSignatory(session, options.signer));
  return signList(session, by, { tokens: [{ user, keyId: id }] }, `${user}'s token with key ${id} will be refused.`);
}

/** Revokes up to `serial`. By default that covers what any desk has issued so far, because serials follow the clock. */
export async function revokePolicy(
  session: DeskSession,
  user: string,
  options: { readonly signer?: SignerChoice; readonly serial?: number } = {},
): Promise<RevocationList> {
  const latest = latestPolicy(session.desk, user);
  if (!latest) session.ui.note(`This desk has no record of a policy for ${user}; check the spelling.`);
  const highest = Math.max(now(), latest?.serial ?? 0);
  const { serial = highest } = options;
  if (serial > highest) {
    throw new UsageError(`no policy has serial ${serial} yet`, 'Without --serial, all are revoked.');
  }
  const consequence = `${user}'s policies up to serial ${serial} will be refused. Their token can be given a new one.`;
  return signList(session, await findSignatory(session, options.signer), { policies: [{ user, serial }] }, consequence);
}

export async function revokeOfficer(
  session: DeskSession,
  officer: string,
  options: RevokeKeyOptions = {},
): Promise<RevocationList> {
  const { desk, ui } = session;
  const isMeant = (chain: Chain): boolean => !options.keyId || officerKeyIds([chain]).includes(options.keyId);
  const chains = appointmentsOf(desk, officer).filter(isMeant);
  const recorded = officerKeyIds(chains);
  const officers = options.keyId ? [options.keyId] : [...new Set(recorded)];
  if (officers.length === 0) {
    throw new DeskError('not-found', `this desk knows no appointment of ${officer}`, 'Give their key with --key-id.');
  }
  if (!officers.every((id) => recorded.includes(id))) {
    ui.note(
      `This desk has no record of that key as ${officer}'s. Only the root, or an officer above it, can revoke it.`,
    );
  }
  const by = await findSignatory(session, options.signer);
  const signer = by.chain.at(-1);
  if (signer && chains.some((chain) => !chain.some(({ key }) => key === by.key))) {
    throw new TrustError('out-of-scope', `${signer.officer} may revoke only their own deputies; sign with --root`);
  }

  const isUnderThem = (object: Signers): boolean => dependsOn(object, ({ key }) => officers.includes(keyId(key)));
  // From now on, workstations refuse the officer's own lists as new, so the signer takes over their entries.
  const adopted = withinScope(desk, mergeEntries(desk.trust.revocations.filter(isUnderThem)), by);
  const affected = policiesInForce(desk).filter(isUnderThem);
  if (affected.length > 0) {
    ui.note(`These users will need a new policy: ${affected.map(({ user }) => user).join(', ')}`);
    ui.note(`Another officer can first renew them all: \`pulse-token policy renew-all --signed-by ${officer}\`.`);
  }
  const consequence = `All that ${officer} and their deputies have signed will be refused.`;
  return signList(session, by, { officers }, consequence, { ...adopted, officers: [], replacements: [] });
}

/** Lists an appointment as its officer's latest, so that workstations hold the earlier ones to its terms. */
export function listAsLatest(
  session: DeskSession,
  by: Signatory,
  appointment: AppointmentClaims,
): Promise<RevocationList> {
  const { revocations } = session.desk.trust;
  const serial = nextSerial(mergeEntries(revocations).replacements?.map((known) => known.serial) ?? []);
  // A workstation that lacks the officer's list will refuse it if it goes beyond the new scope.
  const theirs = revocations.filter((list) => dependsOn(list, ({ key }) => key === appointment.key));
  const adopted = toTakeOver(session.desk, mergeEntries(theirs), by);
  return signList(session, by, { replacements: [{ serial, appointment }] }, undefined, adopted);
}
