/**
 * Removable drives. Compiled rules hold them as paths in a tree of their own, which `/` does not contain: `removable`,
 * then a model such as `removable/0781:5581`, and beneath that a serial number.
 */
import { quoted } from '../../common/index.js';
import type { Drive } from '../rules.js';
import type { WrittenResource } from './documents.js';
import { ValueError } from './problems.js';

export const REMOVABLE = 'removable';

export function isDrivePath(path: string): boolean {
  return path.startsWith(REMOVABLE) && (path.length === REMOVABLE.length || path[REMOVABLE.length] === '/');
}

export function pathOfDrive({ vendor, product, serial }: Drive): string {
  if (vendor === undefined) return REMOVABLE;
  return `${REMOVABLE}/${vendor}:${product}${serial === undefined ? '' : `/${encodeURIComponent(serial)}`}`;
}

export function driveAtPath(path: string): Drive {
  const [, vendor, product, serial] = path.split(/[/:]/);
  return { ...(vendor && { vendor, product }), ...(serial && { serial: decodeURIComponent(serial) }) };
}

/** A resource's paths as they are compiled, its drives included. */
export function pathsOfResource({ paths = [], drives }: WrittenResource): readonly string[] {
  return drives ? [...paths, ...drives.map(pathOfDrive)] : paths;
}

/** `0781:5581:4C530001`, or `removable` for a drive that is not on USB. */
export function formatDrive({ vendor, product, serial }: Drive): string {
  return vendor === undefined ? REMOVABLE : [vendor, product, serial].filter(Boolean).join(':');
}

export function parseDrive(text: string): Drive {
  if (text === REMOVABLE) return {};
  const [, vendor, product, serial] = /^([\da-f]{4}):([\da-f]{4})(?::([ -~]+))?$/i.exec(text) ?? [];
  if (vendor === undefined || product === undefined) {
    const hint = 'write VENDOR:PRODUCT:SERIAL as the log does, such as 0781:5581:4C530001, or "removable" for any';
    throw new ValueError('bad-value', `${quoted(text)} is not a drive`, hint);
  }
  return { vendor: vendor.toLowerCase(), product: product.toLowerCase(), ...(serial && { serial }) };
}

/** "the drive 0781:5581:4C530001", "a removable drive". */
export function describeDrive(drive: Drive): string {
  return drive.vendor === undefined ? 'a removable drive' : `the drive ${formatDrive(drive)}`;
}
