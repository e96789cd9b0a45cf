/** A time zone's offsets from UTC, so that the kernel follows the wall clock with no help from pulsed. */
import type { TreeRecord } from './pages.js';

const DAY = 86_400;
const YEAR = 365 * DAY;
/** Shorter than any period of summer time. */
const STRIDE = 14 * DAY;
/** Offsets are stored with this added, to keep them positive. */
const BIAS = DAY;

const known = new Map<string, readonly TreeRecord[]>();

/** From two years back to twelve ahead. Outside that span, the offset at its nearer end holds. */
export function offsetRecords(timeZone: string, now: number): readonly TreeRecord[] {
  const start = (Math.floor(now / 1000 / YEAR) - 2) * YEAR;
  const name = `${timeZone} ${start}`;
  const records = known.get(name) ?? transitions(timeZone, Math.max(start, 0), start + 15 * YEAR);
  known.set(name, records);
  return records;
}

function transitions(timeZone: string, start: number, end: number): TreeRecord[] {
  const format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  const offsetAt = (second: number): number => {
    const [, sign = '+', hours = '0', minutes = '0'] =
      /GMT([+-])(\d\d):(\d\d)/.exec(format.format(second * 1000)) ?? [];
    return Number(`${sign}1`) * (Number(hours) * 3600 + Number(minutes) * 60);
  };

  let offset = offsetAt(start);
  const records = [{ key: 0n, chains: [offset + BIAS], flags: 0 }];
  for (let from = start; from < end; from += STRIDE) {
    if (offsetAt(from + STRIDE) === offset) continue;
    let [before, after] = [from / 60, (from + STRIDE) / 60];
    while (after - before > 1) {
      const middle = Math.floor((before + after) / 2);
      if (offsetAt(middle * 60) === offset) before = middle;
      else after = middle;
    }
    offset = offsetAt(after * 60);
    records.push({ key: BigInt(after * 60), chains: [offset + BIAS], flags: 0 });
  }
  return records;
}
