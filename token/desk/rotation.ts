/** Replacing the root: the present one signs a handover, and the new one signs the site file that carries it. */
import { counted, UsageError } from '../../common/index.js';
import {
  currentRoot,
  digestOf,
  type HandoverClaims,
  historyDigest,
  keyId,
  prepareHandover,
  prepareRevocations,
  type PublicKey,
  readChain,
  readPolicyClaims,
  rootAppointmentsIn,
  signSite,
  type Trust,
  verifyAppointment,
  verifyPastPolicy,
  verifySiteFile,
} from '../../policy-schema/index.js';
import { type EnrolledToken, requireEnrolled } from './attached.js';
import { mergeEntries } from './entries.js';
import { DeskError, passes } from './errors.js';
import { HeldToken } from './held-token.js';
import { keysOf } from './lookup.js';
import { newRootInFile } from './organisation.js';
import { objectOf } from './records.js';
import type { DeskSession } from './session.js';
import { findSignatory, jointSignatory, type Signatory, type SignerChoice } from './signatory.js';
import { requireConfirmation } from './ui.js';
import { firstValidMoment, nextSerial, now } from './validity.js';

export interface RotationOptions {
  /** The new root's tokens, which are enrolled and plugged in: each by its serial number, device id or holder. */
  readonly tokens?: readonly string[];
  /** The ids of keys that stay in the root, although their tokens are not here. */
  readonly keep?: readonly string[];
  /** Where to make a new key file, for a root that has no tokens. */
  readonly keyFile?: string;
  readonly threshold?: number;
  /** Voids all that earlier roots signed. */
  readonly compromised?: boolean;
  readonly signer?: SignerChoice;
}

interface NewRoot {
  readonly keys: PublicKey[];
  readonly threshold: number;
  /** Makes sure that the keys can sign, and returns those that sign the site file. */
  ready(): Promise<Signatory>;
}

/** An object that only the signature of a root makes valid. */
interface RootSigned {
  readonly bytes: Uint8Array;
  readonly what: string;
}

function checkFitForRoot({ desk }: DeskSession, { wallet }: EnrolledToken): void {
  const { user, key, policy, appointment } = wallet;
  if (policy ?? appointment) {
    const hint = 'A workstation could have it sign anything at a login. Enrol a token that is kept for the root alone.';
    throw new DeskError('not-permitted', `${user}'s token holds ${policy ? 'a policy' : 'an appointment'}`, hint);
  }
  if (![...keysOf(desk, user), ...currentRoot(desk.trust).keys].includes(key)) {
    throw new DeskError('unknown-key', `nothing shows that key ${keyId(key)} was enrolled`, 'Enrol it at this desk.');
  }
}

async function rootOnTokens(session: DeskSession, options: RotationOptions): Promise<NewRoot> {
  const present: EnrolledToken[] = [];
  for (const name of options.tokens ?? []) present.push(requireEnrolled(await session.tokens.only(name)));
  for (const found of present) checkFitForRoot(session, found);
  const absent = (options.keep ?? []).map((id) => {
    const key = currentRoot(session.desk.trust).keys.find((own) => keyId(own) === id);
    if (!key) throw new DeskError('not-found', `the root has no key ${id}`, 'See `pulse-token organisation show`.');
    return key;
  });
  const keys = [...present.map(({ wallet }) => wallet.key), ...absent];
  const threshold = options.threshold ?? (keys.length === 1 ? 1 : undefined);
  if (threshold === undefined) throw new UsageError('say how many of the keys must sign', 'Give --threshold.');
  if (threshold > present.length) {
    throw new UsageError(`the new root must sign with ${counted(threshold, 'token')}`, 'Name each with --token.');
  }
  if (threshold === keys.length) session.ui.note('If one of its keys is lost, this root can never be replaced.');
  async function ready(): Promise<Signatory> {
    for (const spare of present.slice(threshold)) await new HeldToken(session, spare).provePossession('to try the key');
    return jointSignatory(session, present.slice(0, threshold));
  }
  return { keys, threshold, ready };
}

async function findNewRoot(session: DeskSession, options: RotationOptions): Promise<NewRoot> {
  if (options.tokens?.length) return rootOnTokens(session, options);
  if (options.keyFile === undefined) throw new UsageError('say what the new root is', 'Give --token or --new-key.');
  const { signer, save } = await newRootInFile(session.ui, options.keyFile, 'new-passphrase');
  return { keys: [signer.key], threshold: 1, ready: async () => (save(), { ...signer, chain: [] }) };
}

/** What a root has signed that is still of use: from the desk's records and lists, and the tokens that are plugged in. */
async function signedByRoot({ desk, tokens }: DeskSession, lookAtTokens: boolean): Promise<RootSigned[]> {
  const { trust, records } = desk;
  const carried = lookAtTokens ? (await tokens.list()).map(({ wallet }) => wallet) : [];
  const objects = [
    ...(['appointment', 'policy', 'loan', 'proposal'] as const).flatMap((kind) => records.find(kind).map(objectOf)),
    ...trust.revocations.map(({ bytes }) => bytes),
    ...carried.flatMap((wallet) => wallet?.appointment ?? []),
  ].filter((bytes) => passes(() => rootAppointmentsIn(bytes)));
  const appointments = objects
    .flatMap((bytes) => rootAppointmentsIn(bytes))
    .flatMap((bytes) => {
      const [own] = readChain(bytes);
      const holds = own && passes(() => verifyAppointment(bytes, { ...trust, now: firstValidMoment(own) }));
      return holds ? { bytes, what: `the appointment of ${own.officer}` } : [];
    });
  const policies = [...records.find('policy'), ...records.find('loan')].map(objectOf).flatMap((bytes) => {
    const { chain, user, notAfter } = readPolicyClaims(bytes);
    const holds = chain.length === 0 && notAfter > now() && passes(() => verifyPastPolicy(bytes, trust));
    return holds ? { bytes, what: `the policy of ${user}` } : [];
  });
  const lists = trust.revocations
    .filter(({ chain }) => chain.length === 0)
    .map(({ bytes }) => ({ bytes, what: "the root's revocations" }));
  return [...appointments, ...policies, ...lists];
}

async function confirmRotation({ desk, ui }: DeskSession, claims: HandoverClaims, kept: RootSigned[]): Promise<void> {
  const { keys, threshold, compromised } = claims;
  ui.note(`The new root signs with ${threshold} of ${counted(keys.length, 'key')}: ${keys.map(keyId).join(', ')}`);
  if (!desk.trust.handovers?.length) ui.note('Workstations of the first release cannot follow, so upgrade them first.');
  if (!desk.trust.site.tokens?.['recovery-key']) {
    ui.note(
      'Only the founding key recovers keyrings, until the site names another: see `pulse-token keyring new-key`.',
    );
  }
  for (const what of new Set(kept.map((object) => object.what))) ui.note(`Keeps ${what}`);
  await requireConfirmation(
    ui,
    compromised
      ? 'Every appointment and policy will be refused, so nobody can log in until they are signed again.'
      : 'All else that the root has signed will be refused. If it has signed at another desk, import those records first.',
  );
}

/** Workstations forget their lists after a compromise, so the new root repeats every revocation that the desk knows. */
function repeatRevocations(before: Trust, after: Trust, root: Signatory): Promise<Uint8Array> {
  const entries = { ...mergeEntries(before.revocations), replacements: undefined };
  const serial = nextSerial(entries.policies.map((entry) => entry.serial));
  return prepareRevocations({ organisation: after.site.organisation, serial, ...entries }, root, after).sign();
}

/** The desk changes only once everything is signed. */
export async function rotateRoot(session: DeskSession, options: RotationOptions): Promise<void> {
  const { desk } = session;
  const before = desk.trust;
  const { compromised = false } = options;
  const former = await findSignatory(session, { ...options.signer, asRoot: true });
  const { keys, threshold, ready } = await findNewRoot(session, options);
  const keeping = compromised ? [] : await signedByRoot(session, Boolean(options.tokens?.length));
  const kept = [...new Set(keeping.map(({ bytes }) => digestOf(bytes)))];
  const claims = { previous: historyDigest(before), time: now(), keys, threshold, compromised, kept };
  const prepared = prepareHandover(claims, former, before);
  await confirmRotation(session, claims, keeping);

  const handovers = [...(before.handovers ?? []).map(({ bytes }) => bytes), await prepared.sign()];
  const root = await ready();
  const signedSite = await signSite(before.site, root, handovers);
  const after = { ...verifySiteFile(signedSite, before.root), revocations: [] };
  const list = compromised && (await repeatRevocations(before, after, root));
  desk.replaceSite(signedSite, false);
  if (list) desk.keepList(list, false);
}
