/** Revoking a token, a policy or an officer. Each signer's new list repeats all that they have revoked before. */
import { UsageError } from '../../common/index.js';
import {
  type Chain,
  covers,
  keyId,
  prepareRevocations,
  type RevocationList,
  signerName,
  TrustError,
} from '../../policy-schema/index.js';
import { entriesAtRisk } from './at-risk.js';
import { DeskError } from './errors.js';
import type { Desk } from './folder.js';
import { appointmentsOf, keysOf, latestPolicy, policiesInForce } from './lookup.js';
import { recipientOnRecord } from './recipient.js';
import type { RevokedEntries } from './records.js';
import type { DeskSession } from './session.js';
import { findSignatory, type Signatory, type SignerChoice } from './signatory.js';
import { requireConfirmation } from './ui.js';
import { nextSerial, now } from './validity.js';

interface RevokeKeyOptions {
  readonly signer?: SignerChoice;
  /** The key to revoke, if the desk has no record of it or the user has several. */
  readonly keyId?: string;
}

const NOTHING: RevokedEntries = { tokens: [], policies: [], officers: [] };

/** Removes duplicates, and keeps each user's highest revoked serial. */
function merge(parts: readonly RevokedEntries[]): RevokedEntries {
  const tokens = parts.flatMap((part) => part.tokens).map((entry) => [`${entry.keyId} ${entry.user}`, entry] as const);
  const policies = parts.flatMap((part) => part.policies).toSorted((a, b) => a.serial - b.serial);
  return {
    tokens: [...new Map(tokens).values()],
    policies: [...new Map(policies.map((entry) => [entry.user, entry])).values()],
    officers: [...new Set(parts.flatMap((part) => part.officers))],
  };
}

/** Drops users who are no longer in the signer's scope. Workstations that have the earlier list keep obeying it. */
function withinScope({ tokens, policies, officers }: RevokedEntries, { chain }: Signatory): RevokedEntries {
  const signer = chain.at(-1);
  const allowed = ({ user }: { user: string }): boolean => !signer || covers(signer, user);
  return { tokens: tokens.filter(allowed), policies: policies.filter(allowed), officers };
}

/** Officers' tokens are left out, because a superior who repeats such an entry also ends the officer's appointment. */
function atRiskToTakeOver(desk: Desk, by: Signatory, own: readonly RevocationList[]): RevokedEntries {
  const atRisk = withinScope(entriesAtRisk(desk.trust.revocations, desk.trust, own), by);
  const isOfficers = ({ user, keyId: id }: RevokedEntries['tokens'][number]): boolean =>
    [by.chain, ...appointmentsOf(desk, user)].some((chain) => chain.some(({ key }) => keyId(key) === id));
  return { ...atRisk, tokens: atRisk.tokens.filter((entry) => !isOfficers(entry)) };
}

const officerKeyIds = (chains: readonly Chain[]): string[] =>
  chains.flatMap((chain) => chain.slice(-1).map(({ key }) => keyId(key)));

/** Signs and records the signer's next list. `adopted` are entries that it takes over from other signers' lists. */
async function signList(
  { desk, ui }: DeskSession,
  by: Signatory,
  asked: Partial<RevokedEntries>,
  consequence?: string,
  adopted = NOTHING,
): Promise<RevocationList> {
  const { root, site, revocations } = desk.trust;
  const own = revocations.filter((list) => (list.chain.at(-1)?.key ?? root) === by.key);
  const atRisk = atRiskToTakeOver(desk, by, own);
  const added = merge([{ ...NOTHING, ...asked }, adopted, atRisk]);
  const entries = merge([...own.map((list) => withinScope(list, by)), added]);
  const serial = nextSerial([...own, ...entries.policies].map((known) => known.serial));
  const prepared = prepareRevocations({ organisation: site.organisation, serial, ...entries }, by, desk.trust);

  const takenOver = merge([adopted, atRisk]);
  for (const { user } of takenOver.tokens) ui.note(`Takes over the revocation of a token of ${user}'s`);
  for (const { user } of takenOver.policies) ui.note(`Takes over the revocation of a policy of ${user}'s`);
  if (consequence) await requireConfirmation(ui, `${consequence} This cannot be undone.`);
  const list = desk.admit(await prepared.sign());
  desk.records.add({ kind: 'revocations', serial, signer: signerName(by.chain), added });
  return list;
}

/** Signs the signer's list again under a new serial, which shows workstations that the directory is fresh. */
export async function signHeartbeat(session: DeskSession, signer?: SignerChoice): Promise<RevocationList> {
  return signList(session, await findSignatory(session, signer), NOTHING);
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
  const by = await findSignatory(session, options.signer);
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
  const chains = appointmentsOf(desk, officer);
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

  const isUnderThem = ({ chain }: { chain: Chain }): boolean => chain.some(({ key }) => officers.includes(keyId(key)));
  // From now on, workstations refuse the officer's own lists as new, so the signer takes over their entries.
  const adopted = withinScope(merge(desk.trust.revocations.filter(isUnderThem)), by);
  const affected = policiesInForce(desk).filter(isUnderThem);
  if (affected.length > 0)
    ui.note(`These users will need a new policy: ${affected.map(({ user }) => user).join(', ')}`);
  const consequence = `All that ${officer} and their deputies have signed will be refused.`;
  return signList(session, by, { officers }, consequence, { ...adopted, officers: [] });
}
