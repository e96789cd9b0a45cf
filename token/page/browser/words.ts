/** Numbers, dates and names as the page writes them. */
import type { ShownToken } from '../state.js';

const DAY_MS = 86_400_000;

export const count = (number: number, one: string, many = `${one}s`): string =>
  `${number.toLocaleString('en')} ${number === 1 ? one : many}`;

export const capitalised = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);

/** Takes seconds since 1970, or ISO 8601. */
export const dateOf = (time: number | string): Date => new Date(typeof time === 'number' ? time * 1000 : time);

export function relative(time: number | string): string {
  const ahead = dateOf(time).getTime() - Date.now();
  const format = new Intl.RelativeTimeFormat('en', { numeric: 'always' });
  return Math.abs(ahead) < DAY_MS
    ? format.format(Math.round(ahead / 3_600_000), 'hour')
    : format.format(Math.round(ahead / DAY_MS), 'day');
}

export const splitList = (text: string): string[] =>
  text
    .split(',')
    .map((item) => item.trim())
    .filter(Boolean);

export const deviceName = ({ name, serial, id }: ShownToken['device']): string =>
  serial ? `${name}, no. ${serial}` : `${name}, at ${id}`;

export const holderName = ({ user, isRoot, problem }: ShownToken): string =>
  isRoot ? 'Root token' : (user ?? (problem ? 'Unreadable token' : 'New token'));

export const VERDICT_WORDS = { allow: 'Allowed', ask: 'Allowed after a question', deny: 'Denied' };
