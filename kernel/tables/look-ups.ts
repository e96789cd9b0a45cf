/** Finds the addresses that the names in a person's rules stand for, from what that person has looked up. */
import {
  contains,
  type HostName,
  judgedAddress,
  keyOfName,
  keysCovering,
  type LookUp,
  matchesName,
  mayMean,
  type Range,
  rangeOf,
  type SiteSettings,
} from '../../policy-schema/index.js';
import type { Encoded } from './chains.js';

interface Found {
  readonly name: string;
  readonly range: Range;
  readonly inResource: boolean;
}

export class LookedUpAddresses {
  readonly #byKey = new Map<string, Found[]>();

  constructor(lookUps: readonly LookUp[], settings: SiteSettings) {
    for (const { name, address } of lookUps) {
      const range = rangeOf(judgedAddress(address, settings));
      if (!mayMean(name, range, settings)) continue;
      const inResource = settings.resources.some(({ ranges }) => ranges.some((each) => contains(each, range)));
      for (const key of keysCovering(name)) {
        if (!this.#byKey.has(key)) this.#byKey.set(key, []);
        this.#byKey.get(key)?.push({ name, range, inResource });
      }
    }
  }

  rangesOf(peer: HostName, { rule, layer }: Encoded): Range[] {
    const found = this.#byKey.size > 0 && rule.event === 'connect' ? this.#byKey.get(keyOfName(peer)) : undefined;
    const opens = layer !== 'user' && rule.verdict !== 'deny';
    return (found ?? [])
      .filter(({ name, inResource }) => matchesName(peer, name) && !(opens && inResource))
      .map(({ range }) => range);
  }
}
