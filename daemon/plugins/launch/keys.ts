/** The X-Pulse-* keys of a Desktop Entry. */
import { isFileEvent } from '../../../policy-schema/index.js';
import { type LaunchAuthority, LIST_FIELDS } from './authority.js';
import { EntryError, readList, writeList } from './entry.js';
import { isBare, isRelative } from './resource-names.js';

/** In a wrapper that `pulsectl menu add` wrote, this key holds the path of the wrapped entry. */
export const WRAPS = 'X-Pulse-Wraps';

const CHOICES = {
  confine: ['true', 'false'],
  display: ['wayland', 'x11'],
  documents: ['read', 'write', 'none'],
} as const;

const keyOf = (field: string): string => `X-Pulse-${field.replace(/^./, (initial) => initial.toUpperCase())}`;
const FIELDS = [...LIST_FIELDS, ...(Object.keys(CHOICES) as (keyof typeof CHOICES)[])];

export const isPulseKey = (key: string): boolean => /^x-pulse-/i.test(key);

/** Anything misspelt is an error, since passing over it could start a program unconfined. */
export function readAuthority(keys: ReadonlyMap<string, string>, file: string): LaunchAuthority {
  const authority: Record<string, unknown> = {};
  for (const [key, value] of keys) {
    if (!isPulseKey(key) || key === WRAPS) continue;
    const field = FIELDS.find((each) => keyOf(each) === key);
    if (!field) throw new EntryError(file, `unknown key ${key}`, `the keys are ${FIELDS.map(keyOf).join(', ')}`);
    if (field === 'confine' || field === 'display' || field === 'documents') {
      const choices: readonly string[] = CHOICES[field];
      if (!choices.includes(value))
        throw new EntryError(file, `${key} must be ${choices.join(' or ')}, not "${value}"`);
      authority[field] = field === 'confine' ? value === 'true' : value;
    } else {
      const items = (authority[field] = readList(value));
      // A menu gives no predictable working directory, so a relative path has no fixed meaning.
      const relative = items.find((item) => isRelative(item) && !isBare(item));
      if (relative !== undefined && isFileEvent(field)) {
        throw new EntryError(file, `"${relative}" in ${key} is a relative path`, 'start it with / or ~/');
      }
    }
  }
  return authority;
}

export function writeAuthority(authority: LaunchAuthority): [key: string, value: string][] {
  return FIELDS.flatMap((field): [string, string][] => {
    const value = authority[field];
    const text = typeof value === 'object' ? writeList(value) : value ? String(value) : '';
    return text === '' ? [] : [[keyOf(field), text]];
  });
}
