/** The desk's record of all that it has enrolled and issued: one file for each event, written once and entered in the ledger. */
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { keyId, type PolicyDocument, type PublicKey, readChain } from '../../policy-schema/index.js';
import type { Application } from '../device/index.js';
import { readInput, writePrivate } from '../files/index.js';
import type { RevokedEntries } from './entries.js';
import { DeskError } from './errors.js';
import type { Ledger } from './ledger.js';

/** `object` is a signed object in base64. */
type DeskEvent =
  | {
      kind: 'enrolment';
      user: string;
      key: PublicKey;
      application?: Application;
      device?: string;
      maker?: string;
      loaner?: true;
    }
  | { kind: 'site'; serial: number; object: string }
  | { kind: 'appointment'; user: string; object: string }
  /** Tests are left out of what is signed, to save room on the token, and kept here for renewals. */
  | { kind: 'policy'; user: string; object: string; tests?: PolicyDocument['tests'] }
  /** Of a policy, or of a deputy's appointment. */
  | { kind: 'proposal'; user: string; object: string; tests?: PolicyDocument['tests'] }
  | { kind: 'loan'; user: string; object: string }
  | { kind: 'seal'; object: string }
  | { kind: 'revocations'; serial: number; signer: string; added: RevokedEntries };

type RecordKind = DeskEvent['kind'];
export type DeskRecord<K extends RecordKind = RecordKind> = Extract<DeskEvent, { kind: K }> & {
  time: string;
  imported?: true;
};

const LATEST = 2;
const NAME = /^\d{8}T\d{9}Z-([a-z]+)-([0-9a-f]{8})-([0-9a-f]{16})\.json$/;

const digest = (text: string, length: number): string =>
  createHash('sha256').update(text).digest('hex').slice(0, length);

/**
 * What follows the time in a file's name. The kind and the user let a look-up open only the files that it needs,
 * and the digest of the content shows damage.
 */
function labelOf(event: DeskEvent): string {
  const content = JSON.stringify({ ...event, version: undefined, time: undefined, imported: undefined });
  const user = 'user' in event ? event.user : '';
  return `-${event.kind}-${digest(user, 8)}-${digest('object' in event ? event.object : content, 16)}.json`;
}

/** The lowest version that can hold it, so that the first release still reads what it knows, and misreads nothing. */
function versionOf(event: DeskEvent): number {
  if (event.kind === 'enrolment') return event.loaner ? 2 : 1;
  if (event.kind === 'revocations') return event.added.replacements ? 2 : 1;
  return ['proposal', 'loan', 'seal'].includes(event.kind) ? 2 : 1;
}

export const toBase64 = (bytes: Uint8Array): string => Buffer.from(bytes).toString('base64');
export const objectOf = ({ object }: { object: string }): Buffer => Buffer.from(object, 'base64');

export class DeskRecords {
  /** While a batch runs, the names of all records by their labels. */
  #batch: Map<string, string> | undefined;

  constructor(
    private readonly folder: string,
    readonly ledger: Ledger,
  ) {}

  /** The same thing is recorded once, however often it is imported. */
  add(event: DeskEvent, imported = false): void {
    const label = labelOf(event);
    if ((this.#batch ?? this.#byLabel()).has(label)) return;
    mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    this.beginLedger();
    this.ledger.checkKey();
    const time = new Date().toISOString();
    const record = { version: versionOf(event), time, ...(imported && { imported }), ...event };
    const [name, text] = [time.replace(/[-:.]/g, '') + label, `${JSON.stringify(record, null, 2)}\n`];
    writePrivate(join(this.folder, name), text);
    this.#batch?.set(label, name);
    this.ledger.append([{ name, text: Buffer.from(text) }]);
  }

  /** Lists the folder once for all that `work` looks up and adds, and not once for each. */
  inBatch<T>(work: () => T): T {
    this.#batch = this.#byLabel();
    try {
      return work();
    } finally {
      this.#batch = undefined;
    }
  }

  #byLabel(): Map<string, string> {
    return new Map(this.names().map((name) => [name.slice(name.indexOf('-')), name]));
  }

  /** At a desk of the first release, enters the records that are there. It happens once. */
  beginLedger(): void {
    const earlier = this.ledger.hasBegun ? [] : this.names();
    if (earlier.length > 0) this.ledger.append(earlier.map((name) => ({ name, text: this.text(name) })));
  }

  /** Oldest first. */
  find<K extends RecordKind = RecordKind>(kind?: K, user?: string): DeskRecord<K>[] {
    const [kindPart, userPart] = [kind ? `Z-${kind}-` : '', user === undefined ? '' : `-${digest(user, 8)}-`];
    return this.names()
      .filter((name) => name.includes(userPart) && name.includes(kindPart))
      .map((name) => this.read(name))
      .filter((record) => user === undefined || ('user' in record && record.user === user)) as DeskRecord<K>[];
  }

  /** Like `find`, but includes the revocation lists that name the user. */
  concerning(user: string): DeskRecord[] {
    const own = this.find(undefined, user);
    const signingKeys = own.flatMap((record) =>
      record.kind === 'appointment' ? readChain(objectOf(record)).slice(-1) : [],
    );
    const lists = this.find('revocations').filter(
      ({ added }) =>
        [...added.tokens, ...added.policies].some((entry) => entry.user === user) ||
        added.replacements?.some(({ appointment }) => appointment.officer === user) ||
        signingKeys.some(({ key }) => added.officers.includes(keyId(key))),
    );
    return [...own, ...lists].sort((a, b) => Date.parse(a.time) - Date.parse(b.time));
  }

  /** The names of each user's records, oldest first, without opening any. The keys stand for users, and are not names. */
  namesByUser(): Map<string, string[]> {
    const groups = new Map<string, string[]>();
    for (const name of this.names()) {
      const tag = NAME.exec(name)?.[2] ?? '';
      if (!groups.get(tag)?.push(name)) groups.set(tag, [name]);
    }
    groups.delete(digest('', 8));
    return groups;
  }

  names(): string[] {
    if (this.#batch) return [...this.#batch.values()];
    return (existsSync(this.folder) ? readdirSync(this.folder) : []).filter((name) => NAME.test(name)).sort();
  }

  text(name: string): Buffer {
    return readInput(join(this.folder, name));
  }

  /** Throws on a damaged record, because skipping it could reuse a serial or forget a token. */
  read(name: string): DeskRecord {
    const path = join(this.folder, name);
    const text = this.text(name).toString();
    let version: unknown;
    try {
      const record = JSON.parse(text) as DeskRecord & { version: unknown };
      version = record.version;
      if (version === versionOf(record) && name.endsWith(labelOf(record))) return record;
    } catch {
      // Text that is not JSON, or not a record, is reported as damaged below.
    }
    if (typeof version === 'number' && version > LATEST) {
      throw new DeskError('damaged-record', `${path} was written by a newer PULSE`);
    }
    throw new DeskError('damaged-record', `${path} is damaged`, 'Restore it from a backup, or move it away.');
  }
}
