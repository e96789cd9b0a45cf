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
import { DeskError } from './errors.js';
import { makeFolder, readInput, readPublicKey, writePublic } from './files.js';
import { Records, toBase64 } from './records.js';

export function defaultFolder(): string {
  const { PULSE_DESK, XDG_DATA_HOME } = process.env;
  return PULSE_DESK || join(XDG_DATA_HOME || join(homedir(), '.local', 'share'), 'pulse-desk');
}

/** The root and the site of a desk folder, or of a workstation's /etc/pulsed, which names them alike. */
export function readTrust(folder: string): Trust | undefined {
  if (!existsSync(join(folder, 'root.pem'))) return undefined;
  const root = readPublicKey(join(folder, 'root.pem'));
  const site = verifySite(readInput(join(folder, 'site.signed')), root);
  const lists = join(folder, 'revocations');
  const names = existsSync(lists) ? readdirSync(lists).filter((name) => name.endsWith('.signed')) : [];
  return { root, site, revocations: names.map((name) => readRevocationList(readInput(join(lists, name)))) };
}

export class Desk {
  readonly #records: Records;
  #trust: Trust | undefined;

  constructor(readonly folder: string) {
    this.#records = new Records(this.path('records'));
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

  /** Throws unless the folder is a desk, so that a wrong one is not taken for an empty one. */
  get records(): Records {
    void this.trust;
    return this.#records;
  }

  /** Makes the folder, which must not be a desk yet. */
  prepare(): void {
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
