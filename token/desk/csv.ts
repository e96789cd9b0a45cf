/** RFC 4180, for spreadsheets. */
import { printable } from '../../common/index.js';

/** A spreadsheet takes a cell for a formula, a number or a truth value even in quotes, but not after an apostrophe. */
const NOT_TEXT = /^\s*[=+\-@\d.'＝＋－＠]|^(true|false)$/i;

function cell(value: string | number): string {
  if (typeof value === 'number') return String(value);
  const text = printable(value);
  return `"${NOT_TEXT.test(text) ? "'" : ''}${text.replaceAll('"', '""')}"`;
}

/** A date is written in ISO 8601 as it is, and anything else that is not a number as text. */
export function csvLine(values: readonly (string | number | Date)[]): string {
  return values
    .map((value) => (value instanceof Date ? value.toISOString().replace('.000', '') : cell(value)))
    .join(',');
}
