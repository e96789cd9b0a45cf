/**
 * The desk folder. Only `root.key` and `ledger.key` are secret.
 *
 *     root.pem  site.signed  root.key  revocations/  records/  ledger/  ledger.key  roles/  inbox/  staff.json
 */
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { PATHS } from '../../common/index.js';
import {
  admitRevocationList,
  hasLaterRoot,
  type PublicKey,
  publicKeyPem,
  readRevocationList,
  type RevocationList,
  type RootHistory,
  signerName,
  type SiteDocument,
  type Trust,
  TrustError,
  untaintedRootId,
  verifySiteFile,
} from '../../policy-schema/index.js';
import { makeFolder, readInput, readPublicKey, writePublic } from '../files/index.js';
import { entriesOf } from './entries.js';
import { DeskError } from './errors.js';
import { Ledger } from './ledger.js';
import { DeskRecords, toBase64 } from './records.js';

function defaultFolder(): string {
  const { PULSE_DESK, XDG_DATA_HOME } = process.env;
  return PULSE_DESK || join(XDG_DATA_HOME || join(homedir(), '.local', 'share'), 'pulse-desk');
}

/** As on a workstation, the lists start afresh after a compromise. */
function listsIn(folder: string, history: RootHistory): string {
  const isFirst = !history.handovers?.some(({ compromised }) => compromised);
  return join(folder, isFirst ? 'revocations' : `revocations-${untaintedRootId(history)}`);
}

/** Reads a desk folder, or a workstation's configuration folder, whose files have the same names. */
export function readTrust(folder: string): Trust | undefined {
  if (!existsSync(join(folder, 'root.pem'))) return undefined;
  const root = readPublicKey(join(folder, 'root.pem'));
  const verified = verifySiteFile(readInput(join(folder, 'site.signed')), root);
  const lists = listsIn(folder, verified);
  const names = existsSync(lists) ? readdirSync(lists).filter((name) => name.endsWith('.signed')) : [];
  return { ...verified, revocations: names.map((name) => readRevocationList(readInput(join(lists, name)))) };
}

export class Desk {
  readonly #records: DeskRecords;
  #trust: Trust | undefined;

  constructor(
    readonly folder = defaultFolder(),
    private readonly workstation: string = PATHS.config,
  ) {
    this.#records = new DeskRecords(this.path('records'), new Ledger(folder));
  }

  path(name: 'root.pem' | 'root.key' | 'site.signed' | 'records' | 'roles' | 'inbox' | 'staff.json'): string {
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

  /** `root.key` is the founder's. It stays after a handover, when it signs nothing but still opens keyring escrows. */
  get hasRootKey(): boolean {
    return !this.trust.handovers?.length && existsSync(this.path('root.key'));
  }

  get exists(): boolean {
    return existsSync(this.path('root.pem'));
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
    if (this.exists) {
      throw new DeskError('desk-exists', `${this.folder} is a desk already`, 'Give another folder with --desk.');
    }
    makeFolder(this.folder, 0o700);
  }

  /** `root.pem` is what makes the folder a desk, so it is written last. */
  establish(root: PublicKey, signedSite: Uint8Array, imported: boolean): SiteDocument {
    const site = this.#keepSite(signedSite, verifySiteFile(signedSite, root).site, imported);
    writePublic(this.path('root.pem'), publicKeyPem(root));
    return site;
  }

  replaceSite(signed: Uint8Array, imported: boolean): SiteDocument {
    const { root, site, handovers } = this.trust;
    const { site: next, handovers: nextHandovers } = verifySiteFile(signed, root);
    if (!hasLaterRoot(nextHandovers, handovers) && next.serial <= site.serial && !isDeepStrictEqual(next, site)) {
      const held = next.serial === site.serial ? 'another' : 'a later';
      throw new TrustError('superseded', `this desk has ${held} site file with serial ${site.serial}`);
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
    makeFolder(listsIn(this.folder, this.trust));
    writePublic(this.pathOfList(list), bytes);
    for (const old of before) if (!after.includes(old)) rmSync(this.pathOfList(old), { force: true });
    this.#trust = undefined;
    return list;
  }

  /** Admits a list, and records all its entries unless the desk has it already. */
  keepList(bytes: Uint8Array, imported: boolean): RevocationList {
    const held = this.trust.revocations.find((own) => Buffer.compare(own.bytes, bytes) === 0);
    if (held) return held;
    const list = this.admit(bytes);
    const { serial, chain } = list;
    this.records.add({ kind: 'revocations', serial, signer: signerName(chain), added: entriesOf(list) }, imported);
    return list;
  }

  nameOfList({ serial, bytes }: RevocationList): string {
    return `revocations-${serial}-${createHash('sha256').update(bytes).digest('hex').slice(0, 8)}`;
  }

  pathOfList(list: RevocationList): string {
    return join(listsIn(this.folder, this.trust), `${this.nameOfList(list)}.signed`);
  }
}
