/** Verifying the objects that go into a directory, or are found in one. */
import {
  byAdmissionOrder,
  hasLaterRoot,
  readRevocationList,
  type RevocationList,
  signerName,
  type Trust,
  TrustError,
  verifyPastPolicy,
  verifyPastRevocationList,
  verifySiteFile,
} from '../../policy-schema/index.js';
import { FleetError, reasonOf } from './errors.js';
import { INDEX, isListName, nameOf, parseIndex, SITE } from './layout.js';
import { type DirectorySource, type DirectoryStore, fetchAll, fetchOne } from './source.js';

export interface ObjectSummary {
  readonly type: 'site' | 'policy' | 'revocations';
  /** The organisation, the user, or the list's signer. */
  readonly subject: string;
  readonly serial: number;
}

export interface VerifiedObject extends ObjectSummary {
  readonly name: string;
  readonly bytes: Uint8Array;
}

/** An entry of a directory, with either its summary or its problem. */
export type ListedObject = Partial<ObjectSummary> & { name: string; problem?: string };

/** Checks only that the object is genuine. Each workstation checks for itself whether it has expired or been revoked. */
export function verifyObject(bytes: Uint8Array, trust: Trust): VerifiedObject {
  const name = nameOf(bytes);
  const anchor = { ...trust, revocations: [] };
  if (name === SITE) {
    const { site, handovers } = verifySiteFile(bytes, trust.root);
    if (hasLaterRoot(handovers, trust.handovers)) {
      const hint =
        'Take its site file with `pulse-token records import`, or on a workstation `pulse-token trust install`.';
      throw new FleetError('conflict', 'the organisation has a later root than this machine knows', { hint });
    }
    return { name, bytes, type: 'site', subject: site.organisation, serial: site.serial };
  }
  if (isListName(name)) {
    const { chain, serial } = verifyPastRevocationList(bytes, anchor);
    return { name, bytes, type: 'revocations', subject: signerName(chain), serial };
  }
  const { user, serial } = verifyPastPolicy(bytes, anchor);
  return { name, bytes, type: 'policy', subject: user, serial };
}

/** Verifies the site file, every revocation list and the named policies. The genuine lists are added to `lists`. */
export async function survey(
  source: DirectorySource,
  trust: Trust,
  policies: string[],
  lists: RevocationList[],
): Promise<ListedObject[]> {
  const index = await fetchOne(source, INDEX);
  if (!index) throw new FleetError('not-prepared', 'nothing has been published there');
  const names = [SITE, ...parseIndex(index).map((list) => list.name), ...policies];
  const listed: ListedObject[] = [];
  for await (const [name, entry] of fetchAll(source, names)) {
    try {
      if (!entry) throw new FleetError('bad-reply', 'it is missing');
      const { type, subject, serial, name: ownName } = verifyObject(entry.bytes, trust);
      if (type === 'revocations') lists.push(readRevocationList(entry.bytes));
      if (ownName !== name) throw new FleetError('bad-reply', 'another object is in its place');
      listed.push({ name, type, subject, serial });
    } catch (error) {
      listed.push({ name, problem: reasonOf(error) });
    }
  }
  return listed;
}

/** All that is published, unverified, in the order in which to admit it. */
export async function download(store: DirectoryStore): Promise<Uint8Array[]> {
  async function fetch(names: string[]): Promise<Uint8Array[]> {
    const objects: Uint8Array[] = [];
    for await (const [, entry] of fetchAll(store, names)) if (entry) objects.push(entry.bytes);
    return objects;
  }
  const index = await fetchOne(store, INDEX);
  if (!index) return [];
  const lists = (await fetch(parseIndex(index).map(({ name }) => name))).flatMap((bytes) => {
    try {
      return readRevocationList(bytes);
    } catch (error) {
      if (error instanceof TrustError && error.code !== 'unsupported-version') return [];
      throw error;
    }
  });
  const inOrder = lists.sort(byAdmissionOrder).map(({ bytes }) => bytes);
  return [...(await fetch([SITE])), ...inOrder, ...(await fetch(await store.policyNames()))];
}
