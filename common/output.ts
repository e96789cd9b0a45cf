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
  process.stdout.write(`${terminalSafeJson(value, indent)}\n`);
}

/** JSON.stringify leaves C1 controls and invisible characters as they are, and a terminal would obey them. */
export function terminalSafeJson(value: unknown, indent = 0): string {
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(value, null, indent).replace(/[\x7f-\x9f\p{Cf}\p{Zl}\p{Zp}]/gu, (character) =>
    character.split('').map(escape).join(''),
  );
}
