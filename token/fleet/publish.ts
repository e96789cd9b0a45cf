/** Puts signed objects in a directory. It verifies each first, and never puts an older one over a newer. */
import {
  byAdmissionOrder,
  checkInOffice,
  readRevocationList,
  repeats,
  signerName,
  TrustError,
  verifyPastPolicy,
  verifyPastRevocationList,
  verifySite,
  type Trust,
} from '../../policy-schema/index.js';
import { INDEX, isListName, nameOf, parseIndex, parseListName, SITE } from './layout.js';
import { fetchAll, fetchOne, type Store } from './source.js';

/** What an object is, in the words of a listing. */
export interface Summary {
  readonly type: 'site' | 'policy' | 'revocations';
  /** The organisation, the user, or the list's signer. */
  readonly subject: string;
  readonly serial: number;
}

export interface Published extends Summary {
  /**
   * `superseded`: the directory has a newer one, which stays. `overtaken`: it has a newer list of the same signer
   * that lacks some of this one's entries, which therefore would not reach the workstations that hold that list.
   */
  readonly outcome: 'published' | 'unchanged' | 'superseded' | 'overtaken';
}

export interface Verified extends Summary {
  readonly name: string;
  readonly bytes: Uint8Array;
}

/** That it is genuine. It may have expired or been revoked, which each workstation finds out for itself. */
export function verifyObject(bytes: Uint8Array, trust: Trust): Verified {
  const name = nameOf(bytes);
  const anchor = { ...trust, revocations: [] };
  if (name === SITE) {
    const { organisation, serial } = verifySite(bytes, trust.root);
    return { name, bytes, type: 'site', subject: organisation, serial };
  }
  if (isListName(name)) {
    const { chain, serial } = verifyPastRevocationList(bytes, anchor);
    return { name, bytes, type: 'revocations', subject: signerName(chain), serial };
  }
  const { user, serial } = verifyPastPolicy(bytes, anchor);
  return { name, bytes, type: 'policy', subject: user, serial };
}

/** Revocations go first, as the most urgent, and the site file before the policies that may need it. */
export async function publish(store: Store, objects: readonly Verified[], trust: Trust): Promise<Published[]> {
  await store.prepare();
  const results: Published[] = [];
  const record = ({ type, subject, serial }: Summary, outcome: Published['outcome']): unknown =>
    results.push({ type, subject, serial, outcome });
  const ordered = objects.toSorted((a, b) => a.serial - b.serial);

  const lists = objects
    .filter(({ type }) => type === 'revocations')
    .map((object) => ({ object, list: readRevocationList(object.bytes) }));
  for (const { object } of lists.sort((a, b) => byAdmissionOrder(a.list, b.list)))
    record(object, await putList(store, object, trust));
  for (const type of ['site', 'policy']) {
    const newest = new Map(ordered.filter((object) => object.type === type).map((object) => [object.name, object]));
    for await (const [name, entry] of fetchAll(store, newest.keys())) {
      const object = newest.get(name) as Verified;
      record(object, await replace(store, object, entry?.bytes, trust));
    }
  }
  return results;
}

async function replace(
  store: Store,
  object: Verified,
  former: Buffer | undefined,
  trust: Trust,
): Promise<Published['outcome']> {
  if (former?.equals(object.bytes)) return 'unchanged';
  if (former && serialOf(former, object.name, trust) > object.serial) return 'superseded';
  await store.put(object.name, object.bytes, former);
  return 'published';
}

/** A forgery has none, however high the one that it claims; nor has the policy of an officer who has left office. */
function serialOf(bytes: Uint8Array, name: string, trust: Trust): number {
  try {
    const verified = verifyObject(bytes, trust);
    if (verified.type === 'policy') checkInOffice(verifyPastPolicy(bytes, trust).chain, trust);
    return verified.name === name ? verified.serial : 0;
  } catch (error) {
    if (error instanceof TrustError && error.code === 'unsupported-version') throw error;
    return 0;
  }
}

async function putList(store: Store, list: Verified, trust: Trust): Promise<Published['outcome']> {
  const { signer } = parseListName(list.name);
  const index = parseIndex((await fetchOne(store, INDEX)) ?? Buffer.of());
  const isListed = index.some(({ name }) => name === list.name);
  const siblings = index.filter((other) => other.signer === signer && other.name !== list.name).map(({ name }) => name);
  const ours = readRevocationList(list.bytes);
  const redundant: string[] = [];
  let overtaken = false;
  for await (const [name, entry] of fetchAll(store, siblings)) {
    const other = entry && serialOf(entry.bytes, name, trust) > 0 && readRevocationList(entry.bytes);
    if (!other || (other.serial < ours.serial && repeats(ours, other))) redundant.push(name);
    else if (other.serial >= ours.serial && repeats(other, ours)) return 'superseded';
    else overtaken ||= other.serial >= ours.serial;
  }
  if (overtaken && !isListed) return 'overtaken';
  const outcome = await replace(store, list, await fetchOne(store, list.name), trust);
  await store.announce(list.name);
  for (const name of redundant) await store.withdraw(name);
  return isListed ? outcome : 'published';
}
