/** Weekly windows. A moment is a minute of the week on the site's wall clock, from 0 at the start of Monday. */
import { quoted } from '../../common/index.js';
import type { Window } from '../rules.js';
import type { WrittenRule } from './documents.js';
import { ValueError } from './problems.js';
import { merged, type Span } from './spans.js';
import { suggest } from './suggest.js';
import { DAYS } from './vocabulary.js';

export const DAY = 24 * 60;
export const WEEK = 7 * DAY;
export const EVERY_DAY = 0b111_1111;
export const SHORT_DAYS = DAYS.map((day) => day.slice(0, 3));

/** One day or a range, which may run over the weekend, as a mask. */
export function parseDays(text: string): number {
  const ends = text.split('-').map((day) => {
    if (SHORT_DAYS.includes(day)) return SHORT_DAYS.indexOf(day);
    const isPhrase = /\s|^(week|work|every|daily|all|any)/.test(day);
    const hint = isPhrase ? 'write days such as sat, or a range such as mon-fri' : suggest(day.slice(0, 3), SHORT_DAYS);
    throw new ValueError('unknown-name', `unknown day ${quoted(day)}`, hint);
  });
  const [first = 0, last = first] = ends;
  if (ends.length > 2) throw new ValueError('bad-time', `${quoted(text)} is not a day or a range such as mon-fri`);
  let mask = 1 << last;
  for (let day = first; day !== last; day = (day + 1) % 7) mask |= 1 << day;
  return mask;
}

export function parseHours(text: string): Pick<Window, 'start' | 'end'> {
  const match = /^(\d\d):([0-5]\d)-(\d\d):([0-5]\d)$/.exec(text);
  const [start, end] = [1, 3].map((at) => Number(match?.[at]) * 60 + Number(match?.[at + 1])) as [number, number];
  if (!match || start >= DAY || end > DAY) {
    throw new ValueError('bad-time', `${quoted(text)} is not a range of hours`, 'use the 24-hour clock: "08:00-18:00"');
  }
  if (start === end) {
    throw new ValueError('bad-time', `${quoted(text)} could mean no time or all day`, 'for all day, leave "hours" out');
  }
  return { start, end: end < start ? end + DAY : end };
}

export function parseWindow({ days, hours }: NonNullable<WrittenRule['when']>): Window {
  return {
    days: days?.reduce((mask, text) => mask | parseDays(text), 0) ?? EVERY_DAY,
    ...(hours === undefined ? { start: 0, end: DAY } : parseHours(hours)),
  };
}

export function isOpen({ days, start, end }: Window, minute: number): boolean {
  const [today, clock] = [Math.floor(minute / DAY), minute % DAY];
  const opened = (day: number, since: number): boolean => (days & (1 << day)) !== 0 && since >= start && since < end;
  return opened(today, clock) || opened((today + 6) % 7, clock + DAY);
}

/** Minute 0 and each minute at which one of the windows opens or closes, in order. Between them nothing changes. */
export function turningPoints(windows: Iterable<Window | undefined>): number[] {
  const minutes = new Set([0]);
  for (const window of windows) {
    for (let day = 0; window && day < 7; day++) {
      if (window.days & (1 << day)) minutes.add(day * DAY + window.start).add((day * DAY + window.end) % WEEK);
    }
  }
  return [...minutes].sort((a, b) => a - b);
}

/** Minutes of the week, given in order, in the order in which they next come. */
export function fromNow(minutes: readonly number[], now: number): number[] {
  return [...minutes.filter((minute) => minute > now), ...minutes.filter((minute) => minute <= now)];
}

/** Windows that are open for exactly these spans of the week. Days with the same hours share one. */
export function windowsOf(spans: readonly Span[]): Window[] {
  const byHours = new Map<string, Window>();
  for (const { first, last } of merged(spans)) {
    for (let day = Math.floor(first / DAY); day * DAY <= last; day++) {
      const [start, end] = [Math.max(first - day * DAY, 0), Math.min(last + 1 - day * DAY, DAY)];
      const hours = `${start}-${end}`;
      byHours.set(hours, { days: (byHours.get(hours)?.days ?? 0) | (1 << day), start, end });
    }
  }
  return [...byHours.values()];
}

const clocks = new Map<string, Intl.DateTimeFormat>();

function clockOf(timeZone: string): Intl.DateTimeFormat {
  const fields = { weekday: 'short', hour: 'numeric', minute: 'numeric', hourCycle: 'h23' } as const;
  const clock = clocks.get(timeZone) ?? new Intl.DateTimeFormat('en-US', { timeZone, ...fields });
  clocks.set(timeZone, clock);
  return clock;
}

export function minuteOfWeek(at: Date, timezone: string): number {
  const parts = clockOf(timezone).formatToParts(at);
  const part = (type: string): string => parts.find((each) => each.type === type)?.value ?? '';
  return SHORT_DAYS.indexOf(part('weekday').toLowerCase()) * DAY + Number(part('hour')) * 60 + Number(part('minute'));
}

export function checkTimezone(name: string): void {
  try {
    // Newer versions of Node also take a bare offset, and a file must mean the same on all of them.
    if (/^[a-z]/i.test(name) && clockOf(name)) return;
  } catch {
    // Reported below.
  }
  const zones = Intl.supportedValuesOf('timeZone');
  const city = zones.filter((zone) => zone.toLowerCase().endsWith(`/${name.toLowerCase()}`));
  const hint = city.length > 0 ? `did you mean "${city[0]}"?` : suggest(name, zones);
  throw new ValueError('unknown-name', `unknown time zone ${quoted(name)}`, hint);
}

const MOMENT = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(?::[0-5]\d(?:\.\d+)?)? ?(Z|[+-]\d\d:?\d\d)?$/i;

/** An ISO 8601 date and time. Without an offset it is read on the site's wall clock. */
export function parseMoment(text: string, timezone: string): number {
  const [, date, clock, offset] = MOMENT.exec(text) ?? [];
  const wall = new Date(`${date}T${clock}Z`);
  const instant = new Date(`${date}T${clock}${offset?.toUpperCase() ?? 'Z'}`);
  // Date would turn 30 February into a day in March.
  if (!date || Number.isNaN(instant.getTime()) || !wall.toISOString().startsWith(date)) {
    throw new ValueError(
      'bad-time',
      `${quoted(text)} is not a date and time`,
      'write one as 2027-03-01T09:00:00+10:30',
    );
  }
  return minuteOfWeek(instant, offset === undefined ? 'UTC' : timezone);
}

/** 08:00. The end of the day is 24:00, and anything later is on the next day's clock. */
export function formatClock(minutes: number): string {
  const clock = minutes > DAY ? minutes - DAY : minutes;
  return [Math.floor(clock / 60), clock % 60].map((part) => String(part).padStart(2, '0')).join(':');
}
