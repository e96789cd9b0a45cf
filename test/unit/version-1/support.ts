// Everything under samples/ was made by the first release. Never regenerate it: a new format gets a sample of its own.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { toPublicKey, verifySite } from '../../../policy-schema/index.js';
import { checkout } from '../../machine/host.js';

export const sample = (name) => join(checkout, 'test/unit/version-1/samples', name);
export const bytesOf = (name) => readFileSync(sample(name));
export const jsonOf = (name) => JSON.parse(readFileSync(sample(name), 'utf8'));

/** As JSON would carry it, with big integers as text. */
export const plain = (value) =>
  JSON.parse(JSON.stringify(value, (_, each) => (typeof each === 'bigint' ? `${each}` : each)));

/** The organisation that signed the samples. Its objects are valid until 2100. */
export function frozenBank() {
  const rootPem = bytesOf('root.pem').toString();
  const [key, signedSite] = [toPublicKey(rootPem), bytesOf('export/site.signed')];
  return {
    rootPem,
    root: { key },
    signedSite,
    trust: { root: key, site: verifySite(signedSite, key), revocations: [] },
  };
}

/** Times, process details and sentences for people, of which only the type is promised. */
const VARIABLE = new Set(
  'time since deadline given trialUntil leaseLeftMs started message reason remedy text'.split(' '),
);

/** What a program written for `recorded` would see of `value`: it ignores fields that were added later. */
export function seenAs(recorded, value, key = '') {
  if (VARIABLE.has(key) && typeof value === typeof recorded) return recorded;
  if (Array.isArray(recorded) && Array.isArray(value)) return value.map((each, at) => seenAs(recorded[at], each));
  if (!recorded || !value || typeof recorded !== 'object' || typeof value !== 'object') return value;
  return Object.fromEntries(Object.keys(recorded).map((name) => [name, seenAs(recorded[name], value[name], name)]));
}
