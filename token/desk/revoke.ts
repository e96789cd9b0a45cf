/** Revoking a token, a policy or an officer. Each signer's list repeats all that they have revoked before. */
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
import { findSignatory, type Signatory } from './authority.js';
import { DeskError } from './errors.js';
import { writePublic } from './files.js';
import { appointmentsOf, keysOf, latestPolicy, policiesInForce } from './history.js';
import { onRecord } from './recipient.js';
import type { Revoked } from './records.js';
import type { Sitting } from './sitting.js';
import { strandedEntries } from './stranded.js';
import { nextSerial, now } from './validity.js';

export interface RevokeOptions {
  keyId?: string;
  serial?: number;
  out?: string;
}

export interface Revocation {
  readonly list: RevocationList;
  readonly file: string;
}

const NOTHING: Revoked = { tokens: [], policies: [], officers: [] };

function merge(parts: readonly Revoked[]): Revoked {
  const tokens = parts.flatMap((part) => part.tokens).map((entry) => [`${entry.keyId} ${entry.user}`, entry] as const);
  const policies = parts.flatMap((part) => part.policies).toSorted((a, b) => a.serial - b.serial);
  return {
    tokens: [...new Map(tokens).values()],
    policies: [...new Map(policies.map((entry) => [entry.user, entry])).values()],
    officers: [...new Set(parts.flatMap((part) => part.officers))],
  };
}

/** An earlier list may name users who have left the signer's scope. Those who hold that list keep obeying it. */
function withinScope({ tokens, policies, officers }: Revoked, { chain }: Signatory): Revoked {
  const signer = chain.at(-1);
  const allowed = ({ user }: { user: string }): boolean => !signer || covers(signer, user);
  return { tokens: tokens.filter(allowed), policies: policies.filter(allowed), officers };
}

/** A token entry can end an appointment when a superior repeats it, so an officer's is never taken over unasked. */
function strandedFor({ desk }: Sitting, by: Signatory, own: readonly RevocationList[]): Revoked {
  const stranded = withinScope(strandedEntries(desk.trust.revocations, desk.trust, own), by);
  const signs = ({ user, keyId: id }: Revoked['tokens'][number]): boolean =>
    [by.chain, ...appointmentsOf(desk, user)].some((chain) => chain.some(({ key }) => keyId(key) === id));
  return { ...stranded, tokens: stranded.tokens.filter((entry) => !signs(entry)) };
}

function announceTakeover({ terminal }: Sitting, { tokens, policies }: Revoked): void {
  for (const { user } of tokens) terminal.say(`Takes over the revocation of a token of ${user}'s`);
  for (const { user } of policies) terminal.say(`Takes over the revocation of a policy of ${user}'s`);
}

async function revoke(
  sitting: Sitting,
  by: Signatory,
  asked: Revoked,
  { consequence, out, adopted = NOTHING }: { consequence?: string; out?: string; adopted?: Revoked } = {},
): Promise<Revocation> {
  const { desk } = sitting;
  const { root, site, revocations } = desk.trust;
  const own = revocations.filter((list) => (list.chain.at(-1)?.key ?? root) === by.key);
  const stranded = strandedFor(sitting, by, own);
  const added = merge([asked, adopted, stranded]);
  const entries = merge([...own.map((list) => withinScope(list, by)), added]);
  const serial = nextSerial([...own, ...entries.policies].map((known) => known.serial));
  const prepared = prepareRevocations({ organisation: site.organisation, serial, ...entries }, by, desk.trust);

  announceTakeover(sitting, merge([adopted, stranded]));
  if (consequence) await sitting.confirm(`${consequence} This cannot be undone.`);
  const list = desk.admit(await prepared.sign());
  desk.records.add({ kind: 'revocations', serial, signer: signerName(by.chain), added });
  if (out) writePublic(out, list.bytes);
  return { list, file: out ?? desk.pathOfList(list) };
}

/** The signer's list as it stands, under a new serial: their word that it is still the latest. */
export async function repeatRevocations(sitting: Sitting): Promise<Revocation> {
  return revoke(sitting, await findSignatory(sitting), NOTHING);
}

export async function revokeToken(sitting: Sitting, user: string, options: RevokeOptions): Promise<Revocation> {
  const id = options.keyId ?? keyId(onRecord(sitting, user, undefined).key);
  if (!keysOf(sitting.desk, user).some((key) => keyId(key) === id)) {
    sitting.terminal.say(`This desk has no record of that key as ${user}'s; check the name and the id.`);
  }
  const added = { ...NOTHING, tokens: [{ user, keyId: id }] };
  if (appointmentsOf(sitting.desk, user).some((chain) => chain.slice(-1).some(({ key }) => keyId(key) === id))) {
    sitting.terminal.say(`This token can also sign. Have the root run \`pulse-token officer revoke ${user}\` as well.`);
  }
  const consequence = `${user}'s token with key ${id} will be refused.`;
  return revoke(sitting, await findSignatory(sitting), added, { consequence, out: options.out });
}

/** Without a serial it covers all that any desk has issued so far, since serials follow the clock. */
export async function revokePolicy(sitting: Sitting, user: string, options: RevokeOptions): Promise<Revocation> {
  const latest = latestPolicy(sitting.desk, user);
  if (!latest) sitting.terminal.say(`This desk has no record of a policy for ${user}; check the spelling.`);
  const highest = Math.max(now(), latest?.serial ?? 0);
  const { serial = highest } = options;
  if (serial > highest)
    throw new UsageError(`no policy has serial ${serial} yet`, 'Without --serial, all are revoked.');
  const added = { ...NOTHING, policies: [{ user, serial }] };
  const consequence = `${user}'s policies up to serial ${serial} will be refused. Their token can be given a new one.`;
  return revoke(sitting, await findSignatory(sitting), added, { consequence, out: options.out });
}

export async function revokeOfficer(sitting: Sitting, officer: string, options: RevokeOptions): Promise<Revocation> {
  const { desk, terminal } = sitting;
  const chains = appointmentsOf(desk, officer);
  const recorded = chains.flatMap((chain) => chain.slice(-1).map(({ key }) => keyId(key)));
  const officers = options.keyId ? [options.keyId] : [...new Set(recorded)];
  if (officers.length === 0) {
    throw new DeskError('not-found', `this desk knows no appointment of ${officer}`, 'Give their key with --key-id.');
  }
  if (!officers.every((id) => recorded.includes(id))) {
    terminal.say(
      `This desk has no record of that key as ${officer}'s. Only the root, or an officer above it, can revoke it.`,
    );
  }
  const by = await findSignatory(sitting);
  const signer = by.chain.at(-1);
  if (signer && chains.some((chain) => !chain.some(({ key }) => key === by.key))) {
    throw new TrustError('out-of-scope', `${signer.officer} may revoke only their own deputies; sign with --root`);
  }

  const isUnderThem = ({ chain }: { chain: Chain }): boolean => chain.some(({ key }) => officers.includes(keyId(key)));
  // A workstation that has not got the officer's list by now will refuse it, so its entries are taken over.
  const adopted = withinScope(merge(desk.trust.revocations.filter(isUnderThem)), by);
  const users = policiesInForce(desk)
    .filter(isUnderThem)
    .map(({ user }) => user);
  if (users.length > 0) terminal.say(`These users will need a new policy: ${users.join(', ')}`);
  const consequence = `All that ${officer} and their deputies have signed will be refused.`;
  return revoke(
    sitting,
    by,
    { ...NOTHING, officers },
    { consequence, out: options.out, adopted: { ...adopted, officers: [] } },
  );
}
