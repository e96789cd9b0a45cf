/** Puts verified objects in a directory, and never replaces a newer object with an older one. */
import { PulseError } from '../../common/index.js';
import {
  byAdmissionOrder,
  checkInOffice,
  readRevocationList,
  repeats,
  TrustError,
  verifyPastPolicy,
  type Trust,
} from '../../policy-schema/index.js';
import { INDEX, parseIndex, parseListName, SITE } from './layout.js';
import { fetchAll, fetchOne, type DirectoryStore } from './source.js';
import { type ObjectSummary, type VerifiedObject, verifyObject } from './verify.js';

export interface PublishResult extends ObjectSummary {
  /**
   * `superseded`: the directory has a newer one, which stays. `overtaken`: it has a newer list of the same signer
   * that lacks some of this one's entries, which therefore would not reach the workstations that hold that list.
   */
  readonly outcome: 'published' | 'unchanged' | 'superseded' | 'overtaken';
}

/** Revocations go first, as the most urgent, and the site file before the policies that may need it. */
export async function publish(
  store: DirectoryStore,
  objects: readonly VerifiedObject[],
  trust: Trust,
): Promise<PublishResult[]> {
  await store.prepare();
  const published = await fetchOne(store, SITE);
  // Under an earlier root, all that the new one has signed would look forged, and be replaced.
  if (published) serialOf(published, SITE, trust);
  const results: PublishResult[] = [];
  const record = ({ type, subject, serial }: ObjectSummary, outcome: PublishResult['outcome']): unknown =>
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
      const object = newest.get(name) as VerifiedObject;
      record(object, await replace(store, object, entry?.bytes, trust));
    }
  }
  if (trust.handovers?.length) await withdrawVoidLists(store, trust);
  return results;
}

/** Takes out the lists that depend on a root which has been replaced, once the directory has the new root's site file. */
async function withdrawVoidLists(store: DirectoryStore, trust: Trust): Promise<void> {
  const site = await fetchOne(store, SITE);
  if (!site || serialOf(site, SITE, trust) === undefined) return;
  const names = parseIndex((await fetchOne(store, INDEX)) ?? Buffer.of()).map(({ name }) => name);
  const voided: string[] = [];
  for await (const [name, entry] of fetchAll(store, names)) {
    try {
      if (entry) verifyObject(entry.bytes, trust);
    } catch (error) {
      if (error instanceof TrustError && error.code === 'revoked') voided.push(name);
    }
  }
  for (const name of voided) await store.withdraw(name);
}

async function replace(
  store: DirectoryStore,
  object: VerifiedObject,
  former: Buffer | undefined,
  trust: Trust,
): Promise<PublishResult['outcome']> {
  if (former?.equals(object.bytes)) return 'unchanged';
  if (former && (serialOf(former, object.name, trust) ?? 0) > object.serial) return 'superseded';
  await store.put(object.name, object.bytes, former);
  return 'published';
}

/**
 * The serial of a published object. There is none for a forgery, a former root's object, or a policy whose signer has
 * left office. Throws if this machine is too far behind to judge it.
 */
function serialOf(bytes: Uint8Array, name: string, trust: Trust): number | undefined {
  try {
    const verified = verifyObject(bytes, trust);
    if (verified.type === 'policy') checkInOffice(verifyPastPolicy(bytes, trust), trust);
    return verified.name === name ? verified.serial : undefined;
  } catch (error) {
    if (error instanceof PulseError && ['unsupported-version', 'conflict'].includes(error.code)) throw error;
    return undefined;
  }
}

/** Also withdraws the same signer's lists that this one repeats in full, and any that are not genuine. */
async function putList(store: DirectoryStore, list: VerifiedObject, trust: Trust): Promise<PublishResult['outcome']> {
  const { signer } = parseListName(list.name);
  const index = parseIndex((await fetchOne(store, INDEX)) ?? Buffer.of());
  const isListed = index.some(({ name }) => name === list.name);
  const siblings = index.filter((other) => other.signer === signer && other.name !== list.name).map(({ name }) => name);
  const ours = readRevocationList(list.bytes);
  const redundant: string[] = [];
  let overtaken = false;
  for await (const [name, entry] of fetchAll(store, siblings)) {
    const other = entry && serialOf(entry.bytes, name, trust) && readRevocationList(entry.bytes);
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
