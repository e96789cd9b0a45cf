/** The file format of the Desktop Entry specification: groups of keys, with strings, lists and booleans as values. */
import { PulseError } from '../../../common/index.js';

export const MAIN_GROUP = 'Desktop Entry';

/** Each group's keys, with their values still escaped. */
export type DesktopEntry = Map<string, Map<string, string>>;

export class EntryError extends PulseError<'bad-entry'> {
  constructor(where: string, fault: string, hint?: string) {
    super('bad-entry', `${where}: ${fault}`, { hint });
  }
}

const ESCAPES = new Map(Object.entries({ s: ' ', n: '\n', t: '\t', r: '\r', '\\': '\\' }));

export function parseEntry(text: string, file: string): DesktopEntry {
  const entry: DesktopEntry = new Map();
  let group: Map<string, string> | undefined;
  for (const [index, written] of text.split('\n').entries()) {
    const where = `${file}:${index + 1}`;
    const line = written.trim();
    const equals = line.indexOf('=');
    if (line === '' || line.startsWith('#')) continue;
    if (line.includes('\0')) throw new EntryError(where, 'this is not text');
    if (line.startsWith('[') && line.endsWith(']')) {
      const name = line.slice(1, -1);
      if (entry.has(name)) throw new EntryError(where, `the group [${name}] appears twice`);
      entry.set(name, (group = new Map()));
    } else if (group && equals > 0) {
      const key = line.slice(0, equals).trimEnd();
      // Repeated translations are common and harmless. A repeated key that decides what runs is ambiguous.
      if (group.has(key) && /^(Exec$|X-Pulse-)/.test(key)) throw new EntryError(where, `${key} appears twice`);
      group.set(key, line.slice(equals + 1).trimStart());
    } else throw new EntryError(where, 'expected a [group], or a Key=value inside one');
  }
  if (!entry.has(MAIN_GROUP)) throw new EntryError(file, `there is no [${MAIN_GROUP}] group`);
  return entry;
}

export function formatEntry(entry: DesktopEntry): string {
  const lines = (keys: Map<string, string>): string => [...keys].map(([key, value]) => `${key}=${value}\n`).join('');
  return [...entry].map(([name, keys]) => `[${name}]\n${lines(keys)}`).join('\n');
}

/** Undoes a string's escapes. An unknown one is kept, because `Exec` has a second level of quoting that may use it. */
export function readString(value: string): string {
  return value.replace(/\\(.)/gs, (whole, letter: string) => ESCAPES.get(letter) ?? whole);
}

export function writeString(text: string): string {
  const letters = new Map([...ESCAPES].map(([letter, character]) => [character, letter]));
  return text.replace(/[\\\n\t\r]|^ | $/g, (character) => `\\${letters.get(character)}`);
}

export function readList(value: string): string[] {
  return (value.match(/(?:[^\\;]|\\.?)+/gs) ?? [])
    .map((item) => readString(item.trim().replace(/\\(.)/gs, (whole, letter) => (letter === ';' ? ';' : whole))))
    .filter((item) => item !== '');
}

export function writeList(items: readonly string[]): string {
  return items.map((item) => `${writeString(item).replaceAll(';', '\\;')};`).join('');
}
