/**
 * The desk folder. Only `root.key` is secret.
 *
 *     root.pem  site.signed  root.key  revocations/  records/
 */
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { PATHS } from '../../common/index.js';
import {
  admitRevocationList,
  type PublicKey,
  publicKeyPem,
  readRevocationList,
  type RevocationList,
  type SiteDocument,
  type Trust,
  TrustError,
  verifySite,
} from '../../policy-schema/index.js';
import { makeFolder, readInput, readPublicKey, writePublic } from '../files/index.js';
import { DeskError } from './errors.js';
import { DeskRecords, toBase64 } from './records.js';

function defaultFolder(): string {
  const { PULSE_DESK, XDG_DATA_HOME } = process.env;
  return PULSE_DESK || join(XDG_DATA_HOME || join(homedir(), '.local', 'share'), 'pulse-desk');
}

/** Reads a desk folder, or a workstation's configuration folder, whose files have the same names. */
export function readTrust(folder: string): Trust | undefined {
  if (!existsSync(join(folder, 'root.pem'))) return undefined;
  const root = readPublicKey(join(folder, 'root.pem'));
  const site = verifySite(readInput(join(folder, 'site.signed')), root);
  const lists = join(folder, 'revocations');
  const names = existsSync(lists) ? readdirSync(lists).filter((name) => name.endsWith('.signed')) : [];
  return { root, site, revocations: names.map((name) => readRevocationList(readInput(join(lists, name)))) };
}

export class Desk {
  readonly #records: DeskRecords;
  #trust: Trust | undefined;

  constructor(
    readonly folder = defaultFolder(),
    private readonly workstation: string = PATHS.config,
  ) {
    this.#records = new DeskRecords(this.path('records'));
  }

  path(name: 'root.pem' | 'root.key' | 'site.signed' | 'records' | 'revocations'): string {
    return join(this.folder, name);
  }

  get trust(): Trust {
    this.#trust ??= readTrust(this.folder);
    if (this.#trust) return this.#trust;
    throw new DeskError(
      'no-desk',
      `there is no desk in ${this.folder}`,
      'Give --desk, or make one with `pulse-token organisation found` or `pulse-token organisation join`.',
    );
  }

  /** The desk's trust or, on a machine that has no desk, the workstation's. */
  anyTrust(): Trust | undefined {
    return readTrust(this.folder) ?? readTrust(this.workstation);
  }

  /** The same, but throws `no-desk` if there is neither. */
  requireAnyTrust(): Trust {
    return this.anyTrust() ?? this.trust;
  }

  signedSite(): Uint8Array {
    return readInput(this.path('site.signed'));
  }

  /** Throws unless the folder is a desk, so that a mistyped folder does not look like a desk with no records. */
  get records(): DeskRecords {
    void this.trust;
    return this.#records;
  }

  createFolder(): void {
    if (existsSync(this.path('root.pem'))) {
      throw new DeskError('desk-exists', `${this.folder} is a desk already`, 'Give another folder with --desk.');
    }
    makeFolder(this.folder, 0o700);
  }

  /** `root.pem` is what makes the folder a desk, so it is written last. */
  establish(root: PublicKey, signedSite: Uint8Array, imported: boolean): SiteDocument {
    const site = this.#keepSite(signedSite, verifySite(signedSite, root), imported);
    writePublic(this.path('root.pem'), publicKeyPem(root));
    return site;
  }

  replaceSite(signed: Uint8Array, imported: boolean): SiteDocument {
    const { root, site } = this.trust;
    const next = verifySite(signed, root, site.serial);
    if (next.serial === site.serial && !isDeepStrictEqual(next, site)) {
      throw new TrustError('superseded', `this desk has another site file with serial ${site.serial}`);
    }
    return this.#keepSite(signed, next, imported);
  }

  #keepSite(signed: Uint8Array, site: SiteDocument, imported: boolean): SiteDocument {
    this.#records.add({ kind: 'site', serial: site.serial, object: toBase64(signed) }, imported);
    writePublic(this.path('site.signed'), signed);
    this.#trust = undefined;
    return site;
  }

  /** Verifies a revocation list and keeps it, in place of any that it makes redundant. */
  admit(bytes: Uint8Array): RevocationList {
    this.#trust = undefined;
    const before = this.trust.revocations;
    const after = admitRevocationList(bytes, this.trust);
    const list = readRevocationList(bytes);
    makeFolder(this.path('revocations'));
    writePublic(this.pathOfList(list), bytes);
    for (const old of before) if (!after.includes(old)) rmSync(this.pathOfList(old), { force: true });
    this.#trust = undefined;
    return list;
  }

  nameOfList({ serial, bytes }: RevocationList): string {
    return `revocations-${serial}-${createHash('sha256').update(bytes).digest('hex').slice(0, 8)}`;
  }

  pathOfList(list: RevocationList): string {
    return join(this.path('revocations'), `${this.nameOfList(list)}.signed`);
  }
}
