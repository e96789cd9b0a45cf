import { compileSite } from '../compile/rules.js';
import type { Site } from '../compile/site.js';
import { readSiteFile } from '../read/read.js';
import { printable } from '../support/printable.js';

export interface CommonOptions {
  readonly site: string;
  readonly json?: boolean;
}

export function loadSite(path: string): Site {
  const { document, source } = readSiteFile(path);
  return compileSite(document, { source });
}

export function print(lines: readonly string[], stream: NodeJS.WritableStream = process.stdout): void {
  stream.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

export function printJson(value: unknown): void {
  // JSON.stringify leaves the C1 controls and the bidirectional marks as they are, and a terminal would obey them.
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  process.stdout.write(`${JSON.stringify(value, null, 2).replace(/[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g, escape)}\n`);
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
