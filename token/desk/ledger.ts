/**
 * The chain over a desk's records. Each entry names one record by its digest, and the entry before it, and is signed
 * with the desk's own key. A signed head names the last entry, so that the end cannot be cut off either.
 *
 *     ledger.key   ledger/00000001.json …   ledger/head.json
 */
import { createPrivateKey, generateKeyPairSync, type KeyObject, sign } from 'node:crypto';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { digestOf, type PublicKey, toPublicKey, verifySignature } from '../../policy-schema/index.js';
import { makeFolder, readInput, writePrivate, writePublic } from '../files/index.js';
import { DeskError } from './errors.js';

export interface LedgerPosition {
  /** From 1. */
  readonly number: number;
  /** Of the entry's file. */
  readonly digest: string;
}

interface EntryFields {
  readonly number: number;
  /** The digest of the entry before, or nothing for the first. */
  readonly previous: string;
  /** The record's file name, and the digest of its content. */
  readonly record: string;
  readonly content: string;
}

export type LedgerEntry = EntryFields & LedgerPosition & { readonly key: PublicKey };

const VERSION = 1;
const HEAD = 'head.json';
const START: LedgerPosition = { number: 0, digest: '' };

const nameOf = (number: number): string => `${String(number).padStart(8, '0')}.json`;

/** The purpose keeps an entry from serving as a head. */
const messageOf = (purpose: 'entry' | 'head', fields: object): Buffer =>
  Buffer.from(JSON.stringify([`PULSE ledger ${purpose}`, fields]));

function signedText(purpose: 'entry' | 'head', claims: object, privateKey: KeyObject): string {
  const fields = { version: VERSION, ...claims, key: toPublicKey(privateKey) };
  const signature = sign('sha256', messageOf(purpose, fields), privateKey).toString('base64');
  return `${JSON.stringify({ ...fields, signature }, null, 2)}\n`;
}

/** Undefined unless the text is signed by the key that it names. */
function openSigned<T>(purpose: 'entry' | 'head', text: Buffer): (T & { key: PublicKey }) | undefined {
  try {
    const { signature, ...fields } = JSON.parse(text.toString()) as { signature: string; key: PublicKey };
    verifySignature(fields.key, messageOf(purpose, fields), { signature: Buffer.from(signature, 'base64') });
    return fields as T & { key: PublicKey };
  } catch {
    return undefined;
  }
}

export class Ledger {
  readonly #folder: string;
  readonly #keyFile: string;
  /** The digest of the entry that this object wrote last. */
  #written: string | undefined;

  constructor(desk: string) {
    this.#folder = join(desk, 'ledger');
    this.#keyFile = join(desk, 'ledger.key');
  }

  /** False for a desk of the first release, until it records something. */
  get hasBegun(): boolean {
    return existsSync(this.#keyFile) || existsSync(this.#folder);
  }

  numbers(): number[] {
    const names = existsSync(this.#folder) ? readdirSync(this.#folder) : [];
    return names.flatMap((name) => (/^\d{8}\.json$/.test(name) ? parseInt(name) : [])).sort((a, b) => a - b);
  }

  /** Undefined if it has been changed. */
  entry(number: number): LedgerEntry | undefined {
    const text = this.#read(nameOf(number));
    const entry = openSigned<EntryFields>('entry', text);
    return entry?.number === number ? { ...entry, digest: digestOf(text) } : undefined;
  }

  /** Undefined if it is missing or has been changed. After a crash it may be behind the last entry. */
  head(): (LedgerPosition & { readonly key: PublicKey }) | undefined {
    return existsSync(join(this.#folder, HEAD)) ? openSigned<LedgerPosition>('head', this.#read(HEAD)) : undefined;
  }

  /** Where the next entry goes on from. Lost entries, or a lost head, leave a gap that later entries do not close. */
  #end(): LedgerPosition {
    const head = this.head();
    const last = head && head.digest === this.#written ? head.number : this.numbers().at(-1);
    if (head && head.number >= (last ?? 0)) return { number: head.number, digest: head.digest };
    if (last === undefined) return this.hasBegun ? { ...START, number: 1 } : START;
    return head ? { number: last, digest: digestOf(this.#read(nameOf(last))) } : { ...START, number: last + 1 };
  }

  append(records: readonly { readonly name: string; readonly text: Uint8Array }[]): void {
    let end = this.#end();
    const key = this.#key();
    makeFolder(this.#folder, 0o700);
    for (const { name, text } of records) {
      end = this.#writeEntry(end, { record: name, content: digestOf(text) }, key);
      writePublic(join(this.#folder, HEAD), signedText('head', end, key));
      this.#written = end.digest;
    }
  }

  /** Throws if the key is damaged, so that no record is written that could not be entered. */
  checkKey(): void {
    if (existsSync(this.#keyFile)) this.#key();
  }

  /** If another command takes the number first, the entry follows that command's. */
  #writeEntry(after: LedgerPosition, fields: Pick<EntryFields, 'record' | 'content'>, key: KeyObject): LedgerPosition {
    const number = after.number + 1;
    const [path, text] = [nameOf(number), signedText('entry', { number, previous: after.digest, ...fields }, key)];
    try {
      writePrivate(join(this.#folder, path), text);
      return { number, digest: digestOf(Buffer.from(text)) };
    } catch (error) {
      if (!existsSync(join(this.#folder, path))) throw error;
      return this.#writeEntry({ number, digest: digestOf(this.#read(path)) }, fields, key);
    }
  }

  /** A lost key must not stop a revocation, so another is made. Verifying reports the change. */
  #key(): KeyObject {
    if (!existsSync(this.#keyFile)) {
      const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
      writePrivate(this.#keyFile, privateKey.export({ type: 'pkcs8', format: 'pem' }).toString());
    }
    const pem = readInput(this.#keyFile);
    try {
      return createPrivateKey(pem);
    } catch {
      throw new DeskError(
        'damaged-record',
        `${this.#keyFile} is damaged`,
        'Restore it from a backup, or move it away.',
      );
    }
  }

  #read(name: string): Buffer {
    return readInput(join(this.#folder, name));
  }
}
