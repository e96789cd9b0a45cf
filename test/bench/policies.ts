import { join } from 'node:path';
import { compileSite, readPolicyFile, readSiteFile } from '../../policy-schema/index.js';

const bank = join(import.meta.dirname, '../../../policy-schema/examples/bank');

export const exampleSite = () => compileSite(readSiteFile(`${bank}/site.yaml`).document);
export const tellerRules = () => readPolicyFile(`${bank}/teller.yaml`).document.rules;

/** Ranges that neither touch nor merge, spread around the addresses that calls.c uses. */
export const range = (n: number) => `127.${n >> 13}.${(n >> 5) & 0xff}.${((n & 0x1f) << 3) + 4}/31`;
export const directory = (n: number) => `/srv/bench/${n % 100}/${n}`;

export const numbers = (count: number) => Array.from({ length: count }, (_, n) => n);

/** One rule for each range, and a tenth of them for paths. */
export const manyRules = (count: number) =>
  numbers(count).map((n) =>
    n % 10 === 0 ? { deny: 'read', paths: [directory(n / 10)] } : { deny: 'connect', to: [range(n)] },
  );

export const largeRules = () => [
  { deny: 'connect', to: numbers(100_000).map(range) },
  { deny: ['read', 'write'], paths: numbers(10_000).map(directory) },
];
