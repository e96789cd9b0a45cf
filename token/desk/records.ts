/** The desk's record of all that it has enrolled and issued: one file for each event, written once and never changed. */
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { PolicyDocument, PublicKey, RevocationClaims } from '../../policy-schema/index.js';
import type { Application } from '../device/index.js';
import { readInput, writePrivate } from '../files/index.js';
import { DeskError } from './errors.js';

export type RevokedEntries = Pick<RevocationClaims, 'tokens' | 'policies' | 'officers'>;

/** `object` is a signed object in base64. */
type DeskEvent =
  | { kind: 'enrolment'; user: string; key: PublicKey; application?: Application; device?: string; maker?: string }
  | { kind: 'site'; serial: number; object: string }
  | { kind: 'appointment'; user: string; object: string }
  /** Tests are left out of what is signed, to save room on the token, and kept here for renewals. */
  | { kind: 'policy'; user: string; object: string; tests?: PolicyDocument['tests'] }
  | { kind: 'revocations'; serial: number; signer: string; added: RevokedEntries };

type RecordKind = DeskEvent['kind'];
export type DeskRecord<K extends RecordKind = RecordKind> = Extract<DeskEvent, { kind: K }> & {
  time: string;
  imported?: true;
};

const VERSION = 1;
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

export const toBase64 = (bytes: Uint8Array): string => Buffer.from(bytes).toString('base64');
export const objectOf = ({ object }: { object: string }): Buffer => Buffer.from(object, 'base64');

export class DeskRecords {
  constructor(private readonly folder: string) {}

  /** The same thing is recorded once, however often it is imported. */
  add(event: DeskEvent, imported = false): void {
    const label = labelOf(event);
    if (this.names().some((name) => name.endsWith(label))) return;
    mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    const time = new Date().toISOString();
    const record = { version: VERSION, time, ...(imported && { imported }), ...event };
    writePrivate(join(this.folder, time.replace(/[-:.]/g, '') + label), `${JSON.stringify(record, null, 2)}\n`);
  }

  /** Oldest first. */
  find<K extends RecordKind = RecordKind>(kind?: K, user?: string): DeskRecord<K>[] {
    const tag = user === undefined ? undefined : digest(user, 8);
    return this.names()
      .filter((name) => {
        const [, itsKind, itsTag] = NAME.exec(name) ?? [];
        return itsKind && (kind ?? itsKind) === itsKind && (tag ?? itsTag) === itsTag;
      })
      .map((name) => this.read(name))
      .filter((record) => user === undefined || ('user' in record && record.user === user)) as DeskRecord<K>[];
  }

  /** Like `find`, but includes the revocation lists that name the user. */
  concerning(user: string): DeskRecord[] {
    return this.find().filter((record) =>
      record.kind === 'revocations'
        ? [...record.added.tokens, ...record.added.policies].some((entry) => entry.user === user)
        : 'user' in record && record.user === user,
    );
  }

  private names(): string[] {
    return existsSync(this.folder) ? readdirSync(this.folder).sort() : [];
  }

  /** Throws on a damaged record, because skipping it could reuse a serial or forget a token. */
  private read(name: string): DeskRecord {
    const path = join(this.folder, name);
    const text = readInput(path).toString();
    let version: unknown;
    try {
      const record = JSON.parse(text) as DeskRecord & { version: unknown };
      version = record.version;
      if (version === VERSION && name.endsWith(labelOf(record))) return record;
    } catch {
      // Text that is not JSON, or not a record, is reported as damaged below.
    }
    if (typeof version === 'number' && version > VERSION) {
      throw new DeskError('damaged-record', `${path} was written by a newer PULSE`);
    }
    throw new DeskError('damaged-record', `${path} is damaged`, 'Restore it from a backup, or move it away.');
  }
}
