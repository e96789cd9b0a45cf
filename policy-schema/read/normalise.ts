/**
 * Normalises the ways in which people write a value to one canonical form. It refuses nothing: a value that it does not
 * understand passes through unchanged, for the schema to report.
 */
import type { EventName } from '../events.js';
import { REMOVABLE } from '../language/drives.js';
import { cleanPath, isResourceName } from '../language/values.js';
import { DAYS } from '../language/vocabulary.js';

type Normaliser = (value: unknown) => unknown;

const DASHES = /[\u2010-\u2015\u2212]/g;
const SECONDS: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

function text(change: (text: string) => unknown): Normaliser {
  return (value) => (typeof value === 'string' ? change(value) : value);
}

function list(item: Normaliser): Normaliser {
  return (value) => (Array.isArray(value) ? value.map(item) : value === '' ? [] : [item(value)]);
}

/** For items that cannot hold a comma, so that `tcp, udp` needs no brackets. */
function words(item: Normaliser, separator = /,\s*/): Normaliser {
  const normalise = list(item);
  return (value) => normalise(typeof value === 'string' && value.includes(',') ? value.split(separator) : value);
}

function record(fields: Readonly<Record<string, Normaliser>>): Normaliser {
  const known = new Map(Object.entries(fields));
  return (value) => {
    if (value === '') return {};
    if (!isRecord(value) || Object.hasOwn(value, '__proto__')) return value;
    const normalised: Record<string, unknown> = {};
    for (const key in value) {
      const normalise = known.get(key);
      if (value[key] !== undefined) normalised[key] = normalise ? normalise(value[key]) : value[key];
    }
    return normalised;
  };
}

/** Names are folded to lower case. One that would then collide is kept, so that it can be reported. */
function named(entry: Normaliser): Normaliser {
  return (value) => {
    if (!isRecord(value)) return value === '' ? {} : value;
    const taken = new Set(Object.keys(value));
    const fold = (name: string): string => {
      const folded = taken.has(lower(name)) ? name : lower(name);
      taken.add(folded);
      return folded;
    };
    return Object.fromEntries(Object.entries(value).map(([name, each]) => [fold(name), entry(each)]));
  };
}

function lower(written: string): string {
  const folded = written.trim().toLowerCase();
  return /[^ -~]/.test(folded) ? folded.normalize().replace(DASHES, '-') : folded;
}

/** "8000 – 8100" to "8000-8100". */
function closeUp(written: string, separator: string): string {
  const folded = lower(written);
  if (!/\s/.test(folded)) return folded;
  return folded
    .split(separator)
    .map((part) => part.trim())
    .join(separator);
}

function toInteger(written: string): number | string {
  return /^(0|[1-9]\d{0,14})$/.test(written) ? Number(written) : written;
}

function shortDay(day: string): string {
  return day.length >= 3 && DAYS.some((name) => name.startsWith(day)) ? day.slice(0, 3) : day;
}

const verbatim: Normaliser = (value) => value;
const word = text(lower);
const integer = text(toInteger);
const flag = text((written) =>
  /^(true|yes)$/i.test(written) ? true : /^(false|no)$/i.test(written) ? false : written,
);
const port = text((written) => toInteger(closeUp(written, '-')));
const pathOrResource = text((written) => (isResourceName(written) ? lower(written) : cleanPath(written)));
const filePath = text(cleanPath);
const pathOrDrives = text((written) => (lower(written) === REMOVABLE ? REMOVABLE : cleanPath(written)));
const usbId = text((written) => lower(written).replace(/^0x/, ''));
const drive = record({ vendor: usbId, product: usbId });
const peer = text((written) => {
  const entry = closeUp(written, '/');
  // A host name may be written with the root's dot.
  return entry.endsWith('.') ? entry.replace(/(?<=\.[a-z][a-z0-9-]{0,62})\.$/, '') : entry;
});
const day = text((written) => closeUp(written, '-').split('-').map(shortDay).join('-'));
const hours = text((written) => closeUp(written, '-').replace(/(?<=^|-)\d:/g, '0$&'));
const withoutPrefix = (prefix: RegExp): Normaliser => text((written) => lower(written).replace(prefix, ''));
const family = withoutPrefix(/^[ap]f_/);
const socketType = withoutPrefix(/^sock_/);
const capability = withoutPrefix(/^cap_/);
const duration = text((written) => {
  const [, count, unit = 's'] =
    /^(\d{1,9}) ?(?:(s|m|h|d|w)(?:ec|econd|in|inute|our|ay|eek)?s?)?$/.exec(lower(written)) ?? [];
  return count === undefined || /ms$/i.test(written) ? written : Number(count) * (SECONDS[unit] ?? 1);
});

const ruleFields = record({
  allow: words(word),
  ask: words(word),
  deny: words(word),
  to: words(peer),
  from: words(peer),
  // `8,443` could be one number.
  ports: words(port, /,\s+/),
  protocol: words(word),
  paths: list(pathOrResource),
  family: words(family),
  type: words(socketType),
  names: words(capability),
  program: filePath,
  sha256: word,
  pid: integer,
  children: flag,
  user: (value) => (Number.isInteger(value) ? String(value) : value),
  when: record({ days: words(day), hours }),
});

/** `program: { path, sha256 }` means the same as the two keys side by side. */
const rule: Normaliser = (value) => {
  if (!isRecord(value) || !isRecord(value.program) || 'sha256' in value) return ruleFields(value);
  const { path, sha256, ...others } = value.program;
  const plain = path !== undefined && Object.keys(others).length === 0;
  return ruleFields(plain ? { ...value, program: path, sha256 } : value);
};

const endpoint = text((written) => closeUp(written, ':'));
const testTargets: Record<EventName, Normaliser> = {
  connect: endpoint,
  listen: endpoint,
  read: pathOrDrives,
  write: pathOrDrives,
  exec: pathOrDrives,
  socket: family,
  capability,
};

const normaliseAction = record({
  ...testTargets,
  protocol: word,
  type: socketType,
  program: filePath,
  sha256: word,
  'started-by': list(filePath),
  expect: word,
});

export const normalisePolicy = record({ version: integer, rules: list(rule), tests: list(normaliseAction) });

export const normaliseSite = record({
  version: integer,
  serial: integer,
  mode: word,
  governed: record({ users: words(verbatim), groups: words(verbatim) }),
  zones: named(words(peer)),
  resources: named(
    record({ addresses: words(peer), paths: list(pathOrDrives), drives: list(drive), queues: words(verbatim) }),
  ),
  always: list(rule),
  'without-token': list(rule),
  nat64: words(peer),
  dns: record({ internal: words(text((written) => lower(written).replace(/\.$/, ''))) }),
  'dual-control': words(verbatim),
  tokens: record({ 'pin-only': flag, 'on-removal': word }),
  domain: record({ realm: text((written) => written.trim().toUpperCase()), 'qualified-names': flag }),
  directory: record({
    kind: word,
    urls: words(verbatim, /,\s+/),
    poll: duration,
    'max-staleness': duration,
    heartbeat: duration,
    login: word,
  }),
  plugins: record({ programs: list(filePath) }),
});
