/**
 * What an upgrade that changes the maps carries over: who each task and socket belongs to, their lineages, and which
 * families are confined. Tables and leases are not carried over, so grants end.
 */
import { existsSync, readdirSync } from 'node:fs';
import { STRUCTS } from './layout.js';
import { native, withDescriptor } from './native.js';

/** The directory of the newest maps of another version, if an earlier build is still enforcing from them. */
export function previousMaps(pins: string, current: string): string | undefined {
  return (existsSync(pins) ? readdirSync(pins) : [])
    .filter((name) => name.startsWith('maps-'))
    .sort((a, b) => a.localeCompare(b, 'en', { numeric: true }))
    .map((name) => `${pins}/${name}`)
    .findLast((path) => path !== current && existsSync(`${path}/labels`));
}

/** Both builds use the same maps, since what is stored on a socket or task cannot be listed or copied. */
export function shareRecords(previous: string, current: string): void {
  for (const name of ['owners', 'owner_lineages', 'lineages']) {
    if (existsSync(`${current}/${name}`) || !existsSync(`${previous}/${name}`)) continue;
    withDescriptor(native().openPinned(`${previous}/${name}`), (map) => native().pin(map, `${current}/${name}`));
  }
}

/** Members are counted afresh as their labels are taken over. */
export function copyFamilies(previous: string, families: number): void {
  withDescriptor(native().openPinned(`${previous}/families`), (old) => {
    for (const key of native().keys(old)) {
      const family = native().lookup(old, key);
      if (!family || native().lookup(families, key)) continue;
      family.writeBigUInt64LE(0n, STRUCTS.family.members);
      native().update(families, key, family);
    }
  });
}

/** A socket's record names its program by a keyed hash. The keys have this place in every version of the state. */
export function previousHashKeys(previous: string, size: number): Buffer {
  const keys = Buffer.alloc(size);
  withDescriptor(native().openPinned(`${previous}/state`), (state) =>
    native().peek(state, STRUCTS.state.hashKeys, keys),
  );
  return keys;
}
