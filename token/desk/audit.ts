/**
 * Verifying the desk's records against their ledger, and sealing them. Whoever has the desk's key could write the whole
 * ledger again, so an officer's token signs its end from time to time, and the auditor keeps that seal.
 */
import { digestOf, keyId, prepareSeal, type SealClaims, TrustError, verifySeal } from '../../policy-schema/index.js';
import type { SignedFile } from '../files/index.js';
import { attempt } from './errors.js';
import type { Desk } from './folder.js';
import type { Ledger, LedgerEntry } from './ledger.js';
import { objectOf, toBase64 } from './records.js';
import type { DeskSession } from './session.js';
import { findSignatory, type SignerChoice } from './signatory.js';
import { requireConfirmation } from './ui.js';
import { now } from './validity.js';

export type Seal = SealClaims & { readonly signer: string };

export interface RecordsReport {
  readonly entries: number;
  /** The id of the desk's key, which signs the entries. */
  readonly keyId?: string;
  /** The seal that covers the most entries. */
  readonly seal?: Seal;
  readonly problems: readonly string[];
}

const span = (first: number, last: number): string =>
  first === last ? `entry ${first} was` : `entries ${first} to ${last} were`;

function readEntries(ledger: Ledger, problems: string[]): Map<number, LedgerEntry> {
  const entries = new Map<number, LedgerEntry>();
  let [last, key] = [0, ''];
  for (const number of ledger.numbers()) {
    const [entry, before] = [ledger.entry(number), entries.get(number - 1)];
    if (number > last + 1) problems.push(`${span(last + 1, number - 1)} removed`);
    last = number;
    if (!entry) problems.push(`entry ${number} was changed`);
    else {
      if (before && entry.previous !== before.digest)
        problems.push(`entry ${number} follows another entry ${last - 1}`);
      if (key && entry.key !== key) problems.push(`entry ${number} is signed with another key, ${keyId(entry.key)}`);
      key = entry.key;
      entries.set(number, entry);
    }
  }
  const head = ledger.head();
  const named = head && entries.get(head.number);
  if (!head || (key && head.key !== key)) problems.push("the ledger's head was changed or removed");
  else if (head.number > last) problems.push(`${span(last + 1, head.number)} removed`);
  else if (named && named.digest !== head.digest) problems.push(`entry ${head.number} was changed`);
  return entries;
}

/** Returns the names of the records that are as they were written. */
function compareRecords({ records }: Desk, entries: Iterable<LedgerEntry>, problems: string[]): string[] {
  const unlisted = new Set(records.names());
  const intact: string[] = [];
  for (const { number, record, content } of entries) {
    if (!unlisted.delete(record)) problems.push(`${record}, of entry ${number}, was removed`);
    else if (digestOf(records.text(record)) !== content) problems.push(`${record}, of entry ${number}, was changed`);
    else intact.push(record);
  }
  for (const name of unlisted) problems.push(`${name} is in no entry`);
  return intact;
}

/** `kept` are seals from outside the desk. */
export function verifyRecords(desk: Desk, kept: readonly SignedFile[] = []): RecordsReport {
  const { records, trust } = desk;
  if (!records.ledger.hasBegun) {
    return { entries: 0, problems: ['there is no ledger; `pulse-token records seal` starts one from the records'] };
  }
  const problems: string[] = [];
  const entries = readEntries(records.ledger, problems);
  const onRecord = compareRecords(desk, entries.values(), problems)
    .filter((name) => name.includes('-seal-'))
    .flatMap((name) => {
      const record = records.read(name);
      return record.kind === 'seal' ? { name, bytes: objectOf(record) } : [];
    });
  const seals = [...onRecord, ...kept].flatMap(({ name, bytes }) => {
    const seal = attempt(() => verifySeal(bytes, trust));
    if (seal instanceof TrustError) problems.push(`${name}: ${seal.message}`);
    else if (entries.get(seal.entries)?.digest === seal.digest) return seal;
    else problems.push(`${name}: the first ${seal.entries} entries are not those that ${seal.signer} sealed`);
    return [];
  });
  const last = [...entries.values()].at(-1);
  const seal = seals.sort((a, b) => a.entries - b.entries).at(-1);
  return { entries: entries.size, keyId: last && keyId(last.key), seal, problems };
}

export async function sealRecords(session: DeskSession, signer?: SignerChoice): Promise<Seal & { bytes: Uint8Array }> {
  const { desk, ui } = session;
  const by = await findSignatory(session, signer);
  desk.records.beginLedger();
  const { problems } = verifyRecords(desk);
  for (const problem of problems) ui.note(problem);
  if (problems.length > 0) await requireConfirmation(ui, 'The seal will vouch for the records as they are now.');
  const last = desk.records.ledger.numbers().findLast((number) => desk.records.ledger.entry(number)) ?? 0;
  const digest = desk.records.ledger.entry(last)?.digest ?? '';
  const claims = { organisation: desk.trust.site.organisation, time: now(), entries: last, digest };
  const bytes = await prepareSeal(claims, by, desk.trust).sign();
  desk.records.add({ kind: 'seal', object: toBase64(bytes) });
  return { ...verifySeal(bytes, desk.trust), bytes };
}
