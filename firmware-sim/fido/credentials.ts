// authenticatorMakeCredential, GetAssertion and GetNextAssertion (CTAP 2.1, 6.1 to 6.3), for ES256.
import { randomBytes, sign } from 'node:crypto';
import { bigEndian, bytes, empty, hex, sha256 } from '../bytes.js';
import type { Chip } from '../chip.js';
import { ecKey, keyObject } from '../keys.js';
import { aaguid } from '../maker.js';
import type { StoredCredential, FidoState } from '../state.js';
import { permission, type ClientPin } from './client-pin.js';
import { hmacSecret } from './hmac-secret.js';
import { coseKey, fail, CtapParams, reply, required, toCbor, type CtapReply } from './message.js';
import { unwrap, wrap } from './wrapping.js';

export const es256 = -7;
export const maxListLength = 8;

const flag = { present: 0x01, verified: 0x04, credentialData: 0x40, extensions: 0x80 };
const uvmMethod = { presence: 0x01, finger: 0x02, pin: 0x800 };

/** The fields that the two commands have in common, under different keys. */
interface CommonParams {
  rpId: string;
  clientDataHash: Buffer;
  options: CtapParams;
  extensions: CtapParams;
  mac: Buffer | undefined;
  protocol: number | undefined;
  hmacSecret?: ReturnType<typeof hmacSecret>;
}

/** The result of testing for user presence and user verification. */
interface Evidence {
  present: boolean;
  verified: 'finger' | 'pin' | undefined;
}

export class CredentialCommands {
  #next: { request: CommonParams; evidence: Evidence; rest: StoredCredential[] } | undefined;

  constructor(
    private readonly chip: Chip,
    private readonly fido: FidoState,
    private readonly clientPin: ClientPin,
  ) {}

  /** Any command but GetNextAssertion ends a run of assertions. */
  interrupt(): void {
    this.#next = undefined;
  }

  async awaitTouch(signal: AbortSignal): Promise<undefined> {
    if ((await this.chip.sensor.touch(signal)) !== undefined) return;
    fail(this.chip.traits.deniesWithoutTouch ? 'operationDenied' : 'userActionTimeout');
  }

  async make(params: CtapParams, signal: AbortSignal): Promise<CtapReply> {
    const request: CommonParams = {
      clientDataHash: required(params.bytes(1)),
      rpId: required(required(params.map(2)).text('id')),
      extensions: params.map(6) ?? new CtapParams(),
      options: params.map(7) ?? new CtapParams(),
      mac: params.bytes(8),
      protocol: params.unsigned(9),
    };
    const credential = this.#draft(request, required(params.map(3)));
    const isEs256 = (kind: CtapParams): boolean => kind.text('type') === 'public-key' && kind.integer('alg') === es256;
    if (!required(params.maps(4)).some(isEs256)) fail('unsupportedAlgorithm');
    if (request.options.flag('up') === false) fail('invalidOption');
    if (params.has(10)) fail('invalidParameter');

    const verificationNeeded = this.fido.alwaysUv || (this.clientPin.isProtected && credential.discoverable);
    const evidence = await this.#verifyUser(request, permission.mc, verificationNeeded, signal);
    const excluded = this.#listed(request.rpId, params.maps(5) ?? [], evidence).length > 0;
    await this.#testPresence(evidence, signal);
    if (excluded) fail('credentialExcluded');
    if (credential.discoverable) this.#store(credential);
    else credential.id = wrap(this.fido, credential);

    const id = hex(credential.id);
    const attested = bytes(aaguid, bigEndian(id.length, 2), id, toCbor(coseKey(credential.key, es256)));
    const outputs = {
      ...(request.extensions.has('credProtect') && { credProtect: credential.protection }),
      ...(credential.hmacSeed && { 'hmac-secret': true }),
    };
    const authData = this.#authData(request, evidence, attested, outputs);
    const { key, certificate } = this.fido.attestation;
    const sig = sign('sha256', bytes(authData, request.clientDataHash), keyObject(key));
    return reply({
      1: 'packed',
      2: authData,
      3: { alg: es256, sig, x5c: [hex(certificate)] },
      5: credential.largeBlobKey && hex(credential.largeBlobKey),
    });
  }

  async assert(params: CtapParams, signal: AbortSignal): Promise<CtapReply> {
    const request: CommonParams = {
      rpId: required(params.text(1)),
      clientDataHash: required(params.bytes(2)),
      extensions: params.map(4) ?? new CtapParams(),
      options: params.map(5) ?? new CtapParams(),
      mac: params.bytes(6),
      protocol: params.unsigned(7),
    };
    const allowList = params.maps(3) ?? [];
    if (request.options.has('rk')) fail('unsupportedOption');
    if (request.extensions.flag('largeBlobKey') === false) fail('invalidOption');
    const wantsPresence = request.options.flag('up') ?? true;
    const saltInput = this.chip.traits.hmacSecret ? request.extensions.map('hmac-secret') : undefined;
    if (saltInput && !wantsPresence) fail('unsupportedOption');
    request.hmacSecret = saltInput && hmacSecret(saltInput, this.clientPin);

    const evidence = await this.#verifyUser(request, permission.ga, this.fido.alwaysUv && wantsPresence, signal);
    const [first, ...rest] =
      allowList.length > 0
        ? this.#listed(request.rpId, allowList, evidence).slice(0, 1)
        : this.#discoverable(request.rpId, evidence);
    if (!first) fail('noCredentials');
    if (wantsPresence) await this.#testPresence(evidence, signal);
    else evidence.present = false;
    if (this.chip.faults.current === 'no-uv') evidence.verified = undefined;
    this.#next = { request, evidence, rest };
    return this.#assertion(request, evidence, first, rest.length > 0 ? rest.length + 1 : undefined);
  }

  assertNext(): CtapReply {
    const next = this.#next ?? fail('notAllowed');
    return this.#assertion(next.request, next.evidence, next.rest.shift() ?? fail('notAllowed'));
  }

  #draft({ rpId, options, extensions }: CommonParams, user: CtapParams): StoredCredential {
    const id = required(user.bytes('id'));
    if (id.length > 64) fail('invalidLength');
    const discoverable = options.flag('rk') ?? false;
    const protection = extensions.unsigned('credProtect') ?? 1;
    if (protection < 1 || protection > 3) fail('invalidOption');
    const wantsBlobKey = extensions.flag('largeBlobKey');
    if (wantsBlobKey === false || (wantsBlobKey && !discoverable)) fail('invalidOption');
    return {
      id: randomBytes(48).toString('hex'),
      rpId,
      user: { id: id.toString('hex'), name: user.text('name'), displayName: user.text('displayName') },
      key: ecKey(),
      discoverable,
      protection: Math.max(protection, this.chip.traits.minProtection),
      largeBlobKey: wantsBlobKey && randomBytes(32).toString('hex'),
      ...(this.chip.traits.hmacSecret &&
        extensions.flag('hmac-secret') && { hmacSeed: randomBytes(32).toString('hex') }),
    };
  }

  #store(fresh: StoredCredential): void {
    const isReplaced = (old: StoredCredential): boolean =>
      old.discoverable && old.rpId === fresh.rpId && old.user.id === fresh.user.id;
    const kept = this.fido.credentials.filter((old) => !isReplaced(old));
    if (kept.length >= this.chip.traits.maxCredentials) fail('keyStoreFull');
    this.fido.credentials = [fresh, ...kept];
  }

  #listed(rpId: string, list: CtapParams[], { verified }: Evidence): StoredCredential[] {
    if (list.length > maxListLength) fail('limitExceeded');
    const ids = list
      .filter((entry) => required(entry.text('type')) === 'public-key')
      .map((entry) => required(entry.bytes('id')).toString('hex'));
    const known = [...this.fido.credentials, ...ids.flatMap((id) => unwrap(this.fido, rpId, id) ?? [])];
    return known.filter((c) => c.rpId === rpId && ids.includes(c.id) && (verified || c.protection < 3));
  }

  #discoverable(rpId: string, { verified }: Evidence): StoredCredential[] {
    return this.fido.credentials.filter((c) => c.rpId === rpId && c.discoverable && (verified || c.protection < 2));
  }

  async #verifyUser(request: CommonParams, needed: number, mandatory: boolean, signal: AbortSignal): Promise<Evidence> {
    const { mac, clientDataHash } = request;
    const hasPin = this.chip.state.pin.changed;
    if (clientDataHash.length !== 32) fail('invalidLength');
    if (mac?.length === 0) {
      await this.awaitTouch(signal);
      fail(hasPin ? 'pinInvalid' : 'pinNotSet');
    }
    if (mac) {
      const { method } = this.clientPin.authorize(request.protocol, mac, clientDataHash, needed, request.rpId);
      return { present: method === 'finger', verified: method };
    }
    const asked = request.options.flag('uv') ?? false;
    if (asked && !this.chip.enrolled) fail('invalidOption');
    if (!asked && !mandatory) return { present: false, verified: undefined };
    if (!asked && !(this.fido.alwaysUv && this.chip.enrolled)) fail('puatRequired');

    let outcome = await this.chip.match(signal);
    while (outcome === 'mismatch') outcome = await this.chip.match(signal);
    if (outcome === 'timeout') fail('userActionTimeout');
    if (outcome === 'blocked') fail(hasPin ? 'puatRequired' : 'pinBlocked');
    return { present: true, verified: 'finger' };
  }

  async #testPresence(evidence: Evidence, signal: AbortSignal): Promise<void> {
    if (!evidence.present) await this.awaitTouch(signal);
    evidence.present = true;
    this.clientPin.spendToken();
  }

  #authData(request: CommonParams, { present, verified }: Evidence, attested = empty, outputs: object = {}): Buffer {
    const method = verified ?? (present ? 'presence' : undefined);
    if (this.fido.uvm && request.extensions.flag('uvm') && method) {
      outputs = { ...outputs, uvm: [[uvmMethod[method], 0x02, 0x04]] };
    }
    const extensions = Object.keys(outputs).length > 0 ? toCbor(outputs) : empty;
    const flags =
      (present ? flag.present : 0) |
      (verified ? flag.verified : 0) |
      (attested.length > 0 ? flag.credentialData : 0) |
      (extensions.length > 0 ? flag.extensions : 0);
    return bytes(sha256(request.rpId), flags, bigEndian(++this.fido.counter, 4), attested, extensions);
  }

  #assertion(request: CommonParams, evidence: Evidence, credential: StoredCredential, count?: number): CtapReply {
    const secret = credential.hmacSeed && request.hmacSecret?.(credential.hmacSeed, evidence.verified !== undefined);
    const authData = this.#authData(request, evidence, empty, secret ? { 'hmac-secret': secret } : {});
    const signed = bytes(authData, this.chip.faults.challenge(request.clientDataHash));
    const names = Object.entries(credential.user).filter(([, value]) => evidence.verified && value !== undefined);
    const largeBlobKey = evidence.present || this.chip.traits.silentBlobKey ? credential.largeBlobKey : undefined;
    return reply({
      1: { id: hex(credential.id), type: 'public-key' },
      2: authData,
      3: sign('sha256', signed, keyObject(credential.key)),
      4: credential.discoverable ? { ...Object.fromEntries(names), id: hex(credential.user.id) } : undefined,
      5: count,
      7: largeBlobKey && request.extensions.flag('largeBlobKey') ? hex(largeBlobKey) : undefined,
    });
  }
}
