import { closeSync, fsyncSync, openSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type { TokenState } from './state.js';
import { traitProblem } from './traits.js';

/** A `typeof` name, or the shapes of an object's fields (`?` optional, `*` every field), or of a list's items. */
type Shape = 'string' | 'number' | 'boolean' | { [field: string]: Shape } | [Shape];

const key: Shape = { kty: 'string', d: 'string' };
const secret: Shape = { value: 'string', changed: 'boolean', tries: 'number', maxTries: 'number' };
const attestation: Shape = { key, certificate: 'string' };
const version1: Shape = {
  serial: 'number',
  'usbSerial?': 'boolean',
  'model?': 'string',
  'traits?': {},
  storage: 'number',
  pin: secret,
  'sensor?': { tries: 'number', templates: [{ id: 'string', finger: 'string', 'label?': 'string' }] },
  'fido?': {
    attestation,
    alwaysUv: 'boolean',
    uvm: 'boolean',
    pinProtocols: ['number'],
    counter: 'number',
    credentials: [{ id: 'string', rpId: 'string', user: { id: 'string' }, key, protection: 'number' }],
    largeBlobs: 'string',
  },
  'piv?': {
    attestation,
    'pin?': secret,
    'puk?': secret,
    managementKey: { algorithm: 'number', value: 'string' },
    privateObjects: 'boolean',
    keys: { '*': { algorithm: 'number', key, pinPolicy: 'number', touchPolicy: 'number' } },
    objects: { '*': 'string' },
  },
};

function fits(value: unknown, shape: Shape): boolean {
  if (typeof shape === 'string') return typeof value === shape;
  if (Array.isArray(shape)) return Array.isArray(value) && value.every((item) => fits(item, shape[0]));
  if (typeof value !== 'object' || value === null) return false;
  return Object.entries(shape).every(([field, inner]) => {
    if (field === '*') return Object.values(value).every((item) => fits(item, inner));
    const item: unknown = Reflect.get(value, field.replace('?', ''));
    return (item === undefined && field.endsWith('?')) || fits(item, inner);
  });
}

export function loadState(file: string): TokenState {
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats) throw new Error(`${file} does not exist; make a token with \`pulse-sim create\``);
  const foreign = new Error(`${file} is not a simulated token`);
  if (!stats.isFile() || stats.size > 4 << 20) throw foreign;
  const text = readFileSync(file, 'utf8');
  let state: { format?: unknown; version?: unknown } | null;
  try {
    state = JSON.parse(text) as typeof state;
  } catch {
    throw foreign;
  }
  if (state?.format !== 'pulse-sim') throw foreign;
  if (state.version !== 1) throw new Error(`${file} was written by a newer pulse-sim`);
  const hasBadTrait = (): boolean =>
    Object.entries((state as TokenState).traits ?? {}).some((trait) => traitProblem(...trait));
  if (!fits(state, version1) || hasBadTrait())
    throw new Error(`${file} is damaged; restore it, or create the token again`);
  return state as TokenState;
}

function flush(path: string, flags: string, text?: string): void {
  const descriptor = openSync(path, flags, 0o600);
  try {
    if (text !== undefined) writeFileSync(descriptor, text);
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** After a crash at any point, the file holds the old state or the new one. */
export function saveState(file: string, state: TokenState): void {
  const draft = `${file}.${process.pid}.new`;
  try {
    flush(draft, 'w', `${JSON.stringify(state, null, 2)}\n`);
    renameSync(draft, file);
  } finally {
    rmSync(draft, { force: true });
  }
  flush(dirname(file), 'r');
}
