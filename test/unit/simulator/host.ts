// A minimal host for talking to the simulator. It shares no code with the simulator or with the product.
import * as crypto from 'node:crypto';
import { decode, encode } from 'cborg';
import { createState, SimulatedToken, type TokenOptions } from '../../../firmware-sim/index.js';

export const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');
export const join = (...parts: (Uint8Array | number[])[]) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const sha256 = (data: Uint8Array | string) => crypto.createHash('sha256').update(data).digest();
export const map = (fields: object) => new Map(Object.entries(fields).map(([key, value]) => [Number(key), value]));
export const turn = () => new Promise<void>((resolve) => setImmediate(resolve));

export function makeToken(options: TokenOptions = {}, touchTimeoutMs = 60_000) {
  const token = new SimulatedToken(createState(options), { touchTimeoutMs });
  token.setFingers('ann');
  return token;
}

export const report = (channel: number, ...parts: (Uint8Array | number[])[]) =>
  Buffer.concat([hex(channel.toString(16).padStart(8, '0')), join(...parts)], 64);

export function p256(x: Uint8Array, y: Uint8Array) {
  const [jx, jy] = [x, y].map((part) => Buffer.from(part).toString('base64url'));
  return crypto.createPublicKey({ format: 'jwk', key: { kty: 'EC', crv: 'P-256', x: jx, y: jy } });
}

export class FidoHost {
  channel = 0xffffffff;
  protocol = 2;
  readonly reports: Buffer[] = [];
  private arrived = () => {};

  constructor(readonly token: SimulatedToken) {
    token.hid.on('report', (packet) => (this.reports.push(packet), this.arrived()));
  }

  static async open(token: SimulatedToken) {
    const host = new FidoHost(token);
    await host.init();
    return host;
  }

  async init() {
    this.channel = 0xffffffff;
    this.send(0x06, Buffer.alloc(8));
    this.channel = (await this.receive()).data.readUInt32BE(8);
  }

  send(command: number, data: Buffer = Buffer.alloc(0), channel = this.channel) {
    this.token.hid.write(report(channel, [0x80 | command, data.length >> 8, data.length], data));
    for (let n = 0; 57 + 59 * n < data.length; n++) {
      this.token.hid.write(report(channel, [n], data.subarray(57 + 59 * n)));
    }
  }

  async packet() {
    const keepRunning = setTimeout(() => {}, 30_000);
    while (this.reports.length === 0) await new Promise<void>((resolve) => (this.arrived = resolve));
    clearTimeout(keepRunning);
    return this.reports.shift() as Buffer;
  }

  /** The next message that is not a keepalive. */
  async receive() {
    let first = await this.packet();
    while (first[4] === 0xbb) first = await this.packet();
    let data = first.subarray(7);
    while (data.length < first.readUInt16BE(5)) data = join(data, (await this.packet()).subarray(5));
    return { channel: first.readUInt32BE(0), command: first[4] & 0x7f, data: data.subarray(0, first.readUInt16BE(5)) };
  }

  async raw(request: Buffer) {
    this.send(0x10, request);
    const { data } = await this.receive();
    const body = data.length > 1 ? decode(data.subarray(1), { useMaps: true }) : new Map();
    return { status: data[0], get: (key: number) => body.get(key) };
  }

  call = (command: number, fields?: object) => this.raw(join([command], fields ? encode(map(fields)) : []));
  status = async (command: number, fields?: object) => (await this.call(command, fields)).status;

  mac(key: Buffer, message: Buffer) {
    const full = crypto.createHmac('sha256', key).update(message).digest();
    return this.protocol === 1 ? full.subarray(0, 16) : full;
  }

  async agree() {
    const theirs = (await this.call(0x06, { 1: this.protocol, 2: 2 })).get(1);
    const ecdh = crypto.createECDH('prime256v1');
    const ours = ecdh.generateKeys();
    const z = ecdh.computeSecret(join([4], theirs.get(-2), theirs.get(-3)));
    const ivSize = this.protocol === 1 ? 0 : 16;
    const [macKey, aesKey] = ['HMAC', 'AES'].map((use) =>
      ivSize ? Buffer.from(crypto.hkdfSync('sha256', z, Buffer.alloc(32), `CTAP2 ${use} key`, 32)) : sha256(z),
    );
    return {
      macKey,
      fields: {
        1: this.protocol,
        3: map({ 1: 2, 3: -25, '-1': 1, '-2': ours.subarray(1, 33), '-3': ours.subarray(33) }),
      },
      seal: (plain: Buffer) =>
        join(Buffer.alloc(ivSize), crypto.createCipheriv('aes-256-cbc', aesKey, Buffer.alloc(16)).update(plain)),
      open: (sealed: Uint8Array) =>
        crypto
          .createDecipheriv('aes-256-cbc', aesKey, Buffer.concat([sealed.subarray(0, ivSize)], 16))
          .setAutoPadding(false)
          .update(sealed.subarray(ivSize)),
    };
  }

  async setPin(pin: string) {
    const { fields, seal, macKey } = await this.agree();
    const sealed = seal(Buffer.concat([Buffer.from(pin)], 64));
    return this.status(0x06, { ...fields, 2: 3, 4: this.mac(macKey, sealed), 5: sealed });
  }

  /** Asks for a pinUvAuthToken, by finger unless a PIN is given. */
  async authToken(permissions: number, pin?: string) {
    const { fields, seal, open } = await this.agree();
    const how = pin ? { 2: 9, 6: seal(sha256(pin).subarray(0, 16)) } : { 2: 6 };
    const { status, get } = await this.call(0x06, { ...fields, ...how, 9: permissions, 10: 'bank' });
    return { status, sign: (message: Buffer) => this.mac(open(get(2)), message) };
  }

  async makeCredential(more: object = {}, user = 'ann') {
    const answer = await this.call(0x01, {
      1: sha256('make'),
      2: { id: 'bank' },
      3: { id: Buffer.from(user), name: user },
      4: [{ alg: -7, type: 'public-key' }],
      7: { rk: true, uv: true },
      ...more,
    });
    const authData = Buffer.from(answer.get(2) ?? []);
    const descriptor = { id: authData.subarray(55, 103), type: 'public-key' };
    const key = () => p256(authData.subarray(113, 145), authData.subarray(148, 180));
    return { ...answer, authData, descriptor, key };
  }

  assert = (more: object = {}, challenge = sha256('get')) => this.call(0x02, { 1: 'bank', 2: challenge, ...more });
}

export class CardHost {
  constructor(readonly token: SimulatedToken) {}

  static async open(token: SimulatedToken) {
    const host = new CardHost(token);
    await host.select();
    return host;
  }

  async send(...parts: (string | Buffer)[]) {
    const reply = await this.token.card.exchange(
      join(...parts.map((part) => (typeof part === 'string' ? hex(part) : part))),
    );
    return { sw: reply.subarray(-2).toString('hex'), data: reply.subarray(0, -2) };
  }

  sw = async (...parts: (string | Buffer)[]) => (await this.send(...parts)).sw;
  select = () => this.sw('00a40400 05 a000000308');
  finger = () => this.sw('00200096 02 0300');
  pin = (text = '123456') => this.sw('00200080 08', Buffer.from(text.padEnd(8, '\xff'), 'latin1'));

  /** The one-way form. */
  async manage(algorithm = '0a', cipher = 'aes-192-ecb', key = hex('0102030405060708'.repeat(3))) {
    const { data } = await this.send(`0087${algorithm}9b 04 7c028100`);
    const proof = crypto.createCipheriv(cipher, key, null).update(data.subarray(4));
    return this.sw(`0087${algorithm}9b`, join([data.length, 0x7c, proof.length + 2, 0x82, proof.length], proof));
  }

  async generate(pinPolicy: number) {
    const { data } = await this.send(`0047009a 08 ac06 800111 aa010${pinPolicy}`);
    return p256(data.subarray(6, 38), data.subarray(38));
  }

  sign = (message: string) => this.send('0087119a 26 7c24 8200 8120', sha256(message));

  /** One extended APDU, for a value of 256 bytes or more. */
  put(tag: string, value: Buffer) {
    const size = (n: number) => n.toString(16).padStart(4, '0');
    return this.sw(`00db3fff 00 ${size(value.length + 9)} 5c03 ${tag} 5382 ${size(value.length)}`, value);
  }

  get = (tag: string) => this.send(`00cb3fff 000005 5c03 ${tag} 0000`);
}
