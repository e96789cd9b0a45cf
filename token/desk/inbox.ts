/** What waits for an officer: holders' requests, and proposals. A file that arrives stays in `inbox/` until it is dealt with. */
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import {
  digestOf,
  openWallet,
  readChain,
  readPolicyClaims,
  signedType,
  signerName,
  takesTwoToAppoint,
  TrustError,
  verifyAppointmentProposal,
  verifyProposal,
  verifyRequest,
} from '../../policy-schema/index.js';
import { makeFolder, readInput, writePublic } from '../files/index.js';
import { attempt, DeskError } from './errors.js';
import { importObject } from './exchange.js';
import type { Desk } from './folder.js';
import { isKnownKey, keysOf, latestPolicy } from './lookup.js';
import { isAppointedSince } from './proposals.js';
import { objectOf } from './records.js';
import { DAY } from './validity.js';

/** It leaves out the key's id, which the officer must hear from the holder if the key is new. */
export interface Waiting {
  readonly id: string;
  readonly kind: 'request' | 'policy' | 'appointment' | 'refused';
  readonly user?: string;
  readonly isKnownKey?: boolean;
  readonly proposer?: string;
  readonly policy?: string;
  readonly approveBy?: number;
  /** Why it was refused. */
  readonly problem?: string;
  /** It came as a file, and can be dismissed. A proposal that was made here stays until it expires. */
  readonly arrived: boolean;
}

/** No proposal may wait longer. */
const LONGEST_WAIT = 30 * DAY;

const pathOf = (desk: Desk, id: string): string => join(desk.path('inbox'), `${id}.signed`);

function arrivals(desk: Desk): Map<string, Uint8Array> {
  const names = existsSync(desk.path('inbox')) ? readdirSync(desk.path('inbox')) : [];
  const ids = names.flatMap((name) => /^([0-9a-f]{64})\.signed$/.exec(name)?.[1] ?? []);
  return new Map(ids.map((id) => [id, readInput(pathOf(desk, id))]));
}

function ownProposals(desk: Desk): Map<string, Uint8Array> {
  const recent = desk.records
    .find('proposal')
    .filter(({ time }) => Date.now() - Date.parse(time) < LONGEST_WAIT * 1000);
  return new Map(recent.map(objectOf).map((bytes) => [digestOf(bytes), bytes]));
}

/** Verifies it. Undefined if it has been approved, or overtaken. */
function describe(desk: Desk, bytes: Uint8Array): Omit<Waiting, 'id' | 'arrived'> | undefined {
  const kind = signedType(bytes);
  if (kind === 'request') {
    const { user, key, wallet } = verifyRequest(bytes);
    return { kind, user, isKnownKey: isKnownKey(desk, { ...openWallet(wallet), user, key }) };
  }
  if (kind === 'policy') {
    const claimed = readPolicyClaims(bytes);
    if (claimed.serial <= (latestPolicy(desk, claimed.user)?.serial ?? 0)) return undefined;
    const { user, key, signer, document, approveBy } = verifyProposal(bytes, desk.trust);
    const isKnown = !key || keysOf(desk, user).includes(key);
    return { kind, user, isKnownKey: isKnown, proposer: signer, policy: document.name, approveBy };
  }
  if (
    readChain(bytes)
      .slice(-1)
      .some((claimed) => isAppointedSince(desk, claimed))
  )
    return undefined;
  const { claims, chain, approveBy } = verifyAppointmentProposal(bytes, desk.trust);
  const isKnown = keysOf(desk, claims.officer).includes(claims.key);
  return { kind: 'appointment', user: claims.officer, isKnownKey: isKnown, proposer: signerName(chain), approveBy };
}

export function listWaiting(desk: Desk): Waiting[] {
  const files = arrivals(desk);
  return [...new Map([...ownProposals(desk), ...files])].flatMap(([id, bytes]): Waiting[] => {
    const [found, arrived] = [attempt(() => describe(desk, bytes)), files.has(id)];
    if (found instanceof TrustError) return arrived ? [{ id, kind: 'refused', problem: found.message, arrived }] : [];
    return found ? [{ ...found, id, arrived }] : [];
  });
}

export function readWaiting(desk: Desk, id: string): Uint8Array {
  const bytes = arrivals(desk).get(id) ?? ownProposals(desk).get(id);
  if (!bytes) throw new DeskError('not-found', 'that request or proposal is no longer waiting');
  return bytes;
}

export function dismissWaiting(desk: Desk, id: string): void {
  if (arrivals(desk).has(id)) rmSync(pathOf(desk, id), { force: true });
}

function needsAnOfficer(desk: Desk, bytes: Uint8Array): boolean {
  const type = signedType(bytes);
  if (type === 'policy') {
    const { approveBy, approval } = readPolicyClaims(bytes);
    return approveBy !== undefined && !approval;
  }
  if (type !== 'appointment') return type === 'request';
  const chain = readChain(bytes);
  return takesTwoToAppoint(desk.trust) && chain.length > 1 && !chain.at(-1)?.approval;
}

/** Keeps a request or a proposal for an officer, and imports anything else. Returns what became of it, in words. */
export function receiveFile(desk: Desk, bytes: Uint8Array): string {
  if (!needsAnOfficer(desk, bytes)) return `Imported the ${importObject(desk, bytes)}.`;
  const found = describe(desk, bytes);
  if (!found) throw new TrustError('superseded', 'that proposal has been approved, or overtaken by a later one');
  makeFolder(desk.path('inbox'), 0o700);
  writePublic(pathOf(desk, digestOf(bytes)), bytes);
  return `The ${found.kind === 'request' ? 'request from' : 'proposal for'} ${found.user} is waiting.`;
}
