// The FIDO2 application: one CTAP 2.1 command in, one reply out.
import { randomBytes } from 'node:crypto';
import { bytes, empty } from '../bytes.js';
import type { Chip } from '../chip.js';
import { aaguid } from '../maker.js';
import { emptyLargeBlobs, factorySecret, fingerTries, type FidoState } from '../state.js';
import { isAtLeast, versionOf } from '../traits.js';
import { BioEnrollment } from './bio-enrollment.js';
import { ClientPin } from './client-pin.js';
import { CredentialManagement } from './credential-management.js';
import { CredentialCommands, es256, maxListLength } from './credentials.js';
import { LargeBlobs } from './large-blobs.js';
import { CtapError, fail, maxMessageSize, CtapParams, reply, statuses, toCbor, type CtapReply } from './message.js';

type Command = (params: CtapParams, signal: AbortSignal) => CtapReply | Promise<CtapReply>;

const getNextAssertion = 0x08;

export class Authenticator {
  #credentials!: CredentialCommands;
  #commands!: Partial<Record<number, Command>>;

  constructor(
    private readonly chip: Chip,
    private readonly fido: FidoState,
  ) {
    this.restart();
  }

  /** Forgets all that is not stored. */
  restart(): void {
    const { chip, fido } = this;
    const clientPin = new ClientPin(chip, fido);
    const credentials = (this.#credentials = new CredentialCommands(chip, fido, clientPin));
    const bioEnrollment = new BioEnrollment(chip, clientPin);
    const largeBlobs = new LargeBlobs(chip.state.storage, fido, clientPin);
    const management = new CredentialManagement(chip, fido, clientPin);
    const manage: Command = (params) => management.handle(params);
    this.#commands = {
      0x01: (params, signal) => credentials.make(params, signal),
      0x02: (params, signal) => credentials.assert(params, signal),
      0x04: () => this.#info(),
      0x06: (params, signal) => clientPin.handle(params, signal),
      0x07: (_, signal) => this.#reset(signal),
      [getNextAssertion]: () => credentials.assertNext(),
      0x09: (params, signal) => bioEnrollment.handle(params, signal),
      0x0b: (_, signal) => credentials.awaitTouch(signal),
      ...(chip.traits.largeBlobs && { 0x0c: (params) => largeBlobs.handle(params) }),
      ...(chip.traits.credentialManagement && { 0x0a: manage, 0x41: manage }),
      // The preview form of bioEnrollment, which is all that libfido2 1.12 sends.
      0x40: (params, signal) => bioEnrollment.handle(params, signal),
    };
  }

  async handle(request: Buffer, signal: AbortSignal): Promise<Buffer> {
    this.chip.hidUsedAt = performance.now();
    try {
      const code = request[0] ?? fail('invalidLength');
      if (request.length > maxMessageSize) fail('requestTooLarge');
      if (code !== getNextAssertion) this.#credentials.interrupt();
      const command = this.#commands[code] ?? fail('invalidCommand');
      const answer = await command(CtapParams.decode(request.subarray(1)), signal);
      return bytes(0, answer ? toCbor(answer) : empty);
    } catch (error) {
      if (error instanceof CtapError) return bytes(statuses[error.status]);
      if (error === signal.reason) return bytes(statuses.keepaliveCancel);
      throw error;
    }
  }

  #info(): CtapReply {
    const { state, enrolled, traits } = this.chip;
    const { alwaysUv, uvm, pinProtocols, credentials } = this.fido;
    return reply({
      0x01: ['FIDO_2_0', 'FIDO_2_1_PRE', ...(isAtLeast(traits, 5, 5) ? ['FIDO_2_1'] : [])],
      0x02: [
        'credProtect',
        ...(traits.hmacSecret ? ['hmac-secret'] : []),
        ...(traits.largeBlobs ? ['largeBlobKey'] : []),
        ...(uvm ? ['uvm'] : []),
      ],
      0x03: aaguid,
      0x04: {
        rk: true,
        up: true,
        plat: false,
        alwaysUv,
        makeCredUvNotRqd: !alwaysUv,
        clientPin: state.pin.changed,
        pinUvAuthToken: true,
        largeBlobs: traits.largeBlobs,
        ...(traits.credentialManagement && { credMgmt: true, credentialMgmtPreview: true }),
        ...(state.sensor && { uv: enrolled, bioEnroll: enrolled, userVerificationMgmtPreview: enrolled }),
      },
      0x05: maxMessageSize,
      0x06: pinProtocols,
      0x07: maxListLength,
      0x08: 128,
      0x09: ['usb'],
      0x0a: [{ alg: es256, type: 'public-key' }],
      0x0b: traits.largeBlobs ? state.storage : undefined,
      0x0c: this.fido.forcePinChange,
      0x0d: traits.minPinLength,
      0x0e: versionOf(traits).readUIntBE(0, 3),
      ...(state.sensor && { 0x11: fingerTries, 0x12: 0x02 }),
      0x14: Math.max(0, traits.maxCredentials - credentials.length),
    });
  }

  async #reset(signal: AbortSignal): Promise<undefined> {
    await this.#credentials.awaitTouch(signal);
    const { state } = this.chip;
    Object.assign(this.fido, {
      credentials: [],
      largeBlobs: emptyLargeBlobs,
      wrappingKey: randomBytes(32).toString('hex'),
    });
    state.pin = factorySecret('123456', state.pin.maxTries);
    if (state.sensor) state.sensor = { tries: fingerTries, templates: [] };
    // Erase the PIV keys that share this PIN, or anyone could reach them by resetting FIDO2 and choosing a new PIN.
    if (state.piv && !state.piv.pin) state.piv.keys = {};
    this.restart();
  }
}
