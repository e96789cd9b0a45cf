/** What commands write: data on standard output, and the rest on standard error. All of it is safe for a terminal. */
import { printable } from './printable.js';

export function print(lines: readonly string[], stream: NodeJS.WritableStream = process.stdout): void {
  stream.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

export function tell(line: string): void {
  print([line], process.stderr);
}

/** On one line, unless indented. */
export function printJson(value: unknown, indent = 0): void {
  // JSON.stringify leaves the C1 controls and the bidirectional marks as they are, and a terminal would obey them.
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  const text = JSON.stringify(value, null, indent).replace(/[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g, escape);
  process.stdout.write(`${text}\n`);
}
