/**
 * What a directory holds, by names that serve as both LDAP `cn` and file name. No name contains text that a
 * person chose, so none needs escaping, and users who differ only by case do not collide.
 *
 *     site                          the signed site file
 *     policy-USER                   a user's latest policy; USER is a digest of the name
 *     list-SIGNER-SERIAL-DIGEST     a revocation list, never changed once written
 *     revocations                   the names of the lists, so that one request shows whether there is a new one
 */
import { createHash } from 'node:crypto';
import { keyId, readPolicyClaims, readRevocationList, signedType } from '../../policy-schema/index.js';
import { FleetError } from './errors.js';

export const SITE = 'site';
export const INDEX = 'revocations';

const INDEX_HEADER = 'pulse-revocations 1';
const MAX_LISTS = 10_000;
const LIST = /^list-(root|[0-9a-f]{32})-(\d{1,12})-[0-9a-f]{16}$/;
const POLICY = /^policy-[0-9a-f]{32}$/;

const digest = (data: string | Uint8Array, length: number): string =>
  createHash('sha256').update(data).digest('hex').slice(0, length);

export const policyName = (user: string): string => `policy-${digest(user, 32)}`;
export const isPolicyName = (name: string): boolean => POLICY.test(name);
export const isListName = (name: string): boolean => LIST.test(name);

/** The name under which an object belongs, taken from its claims without verifying them. */
export function nameOf(object: Uint8Array): string {
  const type = signedType(object);
  if (type === 'site') return SITE;
  if (type === 'policy') return policyName(readPolicyClaims(object).user);
  if (type !== 'revocations') {
    throw new FleetError('not-publishable', `a directory holds site files, policies and revocation lists, no ${type}`);
  }
  const { chain, serial } = readRevocationList(object);
  const signer = chain.at(-1);
  return `list-${signer ? keyId(signer.key) : 'root'}-${serial}-${digest(object, 16)}`;
}

export interface ListName {
  readonly name: string;
  readonly signer: string;
  readonly serial: number;
}

export function parseListName(name: string): ListName {
  const [, signer, serial] = LIST.exec(name) ?? [];
  if (!signer) throw new FleetError('bad-reply', 'its index of revocation lists has a line that names no list');
  return { name, signer, serial: Number(serial) };
}

export function formatIndex(names: readonly string[]): Buffer {
  return Buffer.from([INDEX_HEADER, ...names.toSorted(), ''].join('\n'));
}

/** Oldest first. */
export function parseIndex(index: Buffer): ListName[] {
  const [header, ...names] = index
    .toString('latin1')
    .trimEnd()
    .split(/\r?\n/, MAX_LISTS + 2);
  if (header !== INDEX_HEADER)
    throw new FleetError('bad-reply', 'its index of revocation lists is in an unknown format');
  if (names.length > MAX_LISTS) throw new FleetError('bad-reply', `it has more than ${MAX_LISTS} revocation lists`);
  return names.map(parseListName).sort((a, b) => a.serial - b.serial);
}

export function fileName(name: string): string {
  return name === INDEX ? `${INDEX}.txt` : `${name}.signed`;
}
