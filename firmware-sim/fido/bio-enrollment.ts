// authenticatorBioEnrollment (CTAP 2.1, 6.7).
import { randomBytes } from 'node:crypto';
import { bytes, empty, hex } from '../bytes.js';
import type { Chip } from '../chip.js';
import { maxTemplates } from '../options.js';
import { fingerTries, type Template } from '../state.js';
import { permission, type ClientPin } from './client-pin.js';
import { fail, CtapParams, reply, required, type CtapReply } from './message.js';

const fingerprint = 0x01;
const longestLabel = 15;
const sample = { good: 0x00, mergeFailure: 0x0a, noActivity: 0x0d };

export class BioEnrollment {
  #draft: { id: string; finger?: string; remaining: number } | undefined;

  constructor(
    private readonly chip: Chip,
    private readonly clientPin: ClientPin,
  ) {}

  async handle(params: CtapParams, signal: AbortSignal): Promise<CtapReply> {
    const sensor = this.chip.state.sensor ?? fail('invalidCommand');
    const samplesNeeded = this.chip.traits.fingerSamples;
    if (params.flag(6)) return reply({ 1: fingerprint });
    if (required(params.unsigned(1)) !== fingerprint) fail('invalidParameter');
    const subcommand = required(params.unsigned(2));
    if (subcommand < 0x01 || subcommand > 0x07) fail('invalidSubcommand');
    if (subcommand === 0x07) return reply({ 1: fingerprint, 2: 1, 3: samplesNeeded, 8: longestLabel });
    if (subcommand === 0x03) return (this.#draft = undefined);

    const message = bytes(fingerprint, subcommand, params.map(3)?.encode() ?? empty);
    this.clientPin.authorize(params.unsigned(4), params.bytes(5) ?? fail('puatRequired'), message, permission.be);
    const details = params.map(3) ?? new CtapParams();
    const named = (): string => required(details.bytes(1)).toString('hex');
    const template = (): Template => sensor.templates.find(({ id }) => id === named()) ?? fail('invalidOption');

    switch (subcommand) {
      case 0x01: {
        if (sensor.templates.length >= maxTemplates) fail('fpDatabaseFull');
        const id = randomBytes(4);
        this.#draft = { id: id.toString('hex'), remaining: samplesNeeded };
        return reply({ 4: id, ...(await this.#capture(details, signal)) });
      }
      case 0x02:
        if (this.#draft?.id !== named()) fail('invalidOption');
        return reply(await this.#capture(details, signal));
      case 0x04:
        if (!this.chip.enrolled) fail('invalidOption');
        return reply({ 7: sensor.templates.map(({ id, label }) => reply({ 1: hex(id), 2: label ?? '' })) });
      case 0x05: {
        const label = required(details.text(2));
        if (Buffer.byteLength(label) > longestLabel) fail('invalidLength');
        template().label = label;
        return undefined;
      }
      default:
        sensor.templates.splice(sensor.templates.indexOf(template()), 1);
        return undefined;
    }
  }

  /** Every sample of one template must come from the same finger. */
  async #capture(details: CtapParams, signal: AbortSignal): Promise<Record<number, number>> {
    const draft = required(this.#draft);
    const finger = await this.chip.sensor.touch(signal, details.unsigned(3));
    if (finger === undefined) return { 5: sample.noActivity, 6: draft.remaining };
    if ((draft.finger ??= finger) !== finger) return { 5: sample.mergeFailure, 6: draft.remaining };
    if (--draft.remaining === 0) {
      const sensor = required(this.chip.state.sensor);
      sensor.templates.push({ id: draft.id, finger });
      sensor.tries = fingerTries;
      this.#draft = undefined;
    }
    return { 5: sample.good, 6: draft.remaining };
  }
}
