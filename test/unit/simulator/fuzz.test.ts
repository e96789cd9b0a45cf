// Whatever a host sends, the token answers in form or not at all, and still works afterwards.
// FUZZ_RUNS and FUZZ_SEED make a longer or different search.
import { deepEqual, equal, ok } from 'node:assert/strict';
import { encode } from 'cborg';
import fc from 'fast-check';
import t from 'tap';
import { SimulatedToken } from '../../../firmware-sim/index.js';
import { parseTlvs, tlv } from '../../../firmware-sim/tlv.js';
import { CardHost, FidoHost, hex, join, makeToken, map, report, sha256, turn } from './host.js';
import { importRequest, submit, usbSession } from './usb-host.js';

const settings = { seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: Number(process.env.FUZZ_RUNS ?? 300) };
const byte = fc.nat(255);
const blob = (maxLength: number) => fc.uint8Array({ maxLength, size: 'max' });
const mostly = <T>(usual: T[], other: fc.Arbitrary<T>) =>
  fc.oneof({ weight: 5, arbitrary: fc.constantFrom(...usual) }, { weight: 1, arbitrary: other });

/** One of the samples, with a few bytes changed and perhaps its end cut off. */
const mutated = (samples: Buffer[]) =>
  fc
    .tuple(
      fc.constantFrom(...samples),
      fc.array(fc.tuple(fc.nat(), byte), { maxLength: 3 }),
      mostly([9999], fc.nat(80)),
    )
    .map(([sample, changes, length]) => {
      const copy = Buffer.from(sample);
      for (const [at, value] of changes) copy[at % copy.length] = value;
      return copy.subarray(0, length);
    });

function property<T>(name: string, input: fc.Arbitrary<T>, prepare: () => Promise<(value: T) => Promise<unknown>>) {
  t.test(name, async (t) => {
    const check = await prepare();
    await t.resolves(
      fc.assert(
        fc.asyncProperty(input, async (value) => void (await check(value))),
        settings,
      ),
    );
  });
}

const fields = fc.uniqueArray(fc.tuple(fc.constantFrom(0x53, 0x5c, 0x80, 0x5f2f, 0x7f49), blob(300)), {
  selector: ([tag]) => tag,
});
property('TLV reads back what it wrote, and refuses it cut short', fields, async () => async (list) => {
  const encoded = join(...list.map(([tag, value]) => tlv(tag, value)));
  deepEqual(parseTlvs(encoded), new Map(list.map(([tag, value]) => [tag, Buffer.from(value)])));
  if (list.length > 0) equal(parseTlvs(encoded.subarray(0, -1)), undefined);
});

property('TLV survives any bytes', blob(24), async () => async (data) => {
  for (const value of parseTlvs(Buffer.from(data))?.values() ?? []) ok(value.length + 2 <= data.length);
});

const packet = fc
  .tuple(mostly([1, 0xffffffff], fc.nat(3)), mostly([0, 1, 0x81, 0x86, 0x90, 0x91], byte), mostly([0], byte), blob(58))
  .map(([channel, kind, high, rest]) => report(channel, [kind, high], rest));
property('CTAPHID survives any reports', fc.array(packet), async () => {
  const host = await FidoHost.open(makeToken());
  return async (packets) => {
    for (const one of packets) host.token.hid.write(one);
    // An unfinished message blocks the other channels, as it should, until its own channel is initialised again.
    for (const channel of [1, 2, 3]) host.send(0x06, Buffer.alloc(8), channel);
    await turn();
    ok(host.reports.splice(0).every(({ length }) => length === 64));
    host.send(0x06, Buffer.alloc(8));
    equal((await host.receive()).command, 0x06);
  };
});

const point = map({
  '-2': hex('6b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296'),
  '-3': hex('4fe342e2fe1a7f9b8ee7eb4a7c0f9e162bce33576b315ececbb6406837bf51f5'),
});
const [hash, credential] = [sha256(''), { id: hex('01'), type: 'public-key' }];
const requests: [number, object][] = [
  [0x01, { 1: hash, 2: { id: 'bank' }, 3: { id: hash }, 4: [{ alg: -7, type: 'public-key' }], 5: [credential] }],
  [0x02, { 1: 'bank', 2: hash, 4: { largeBlobKey: true }, 5: { uv: true } }],
  [0x02, { 1: 'bank', 2: hash, 3: [credential], 6: hash, 7: 2 }],
  ...[3, 4, 5, 6, 9].map((n): [number, object] => [0x06, { 1: 2, 2: n, 3: point, 4: hash, 5: hash, 6: hash, 9: 16 }]),
  [0x09, { 1: 1, 2: 2, 3: map({ 1: hash }), 4: 2, 5: hash }],
  [0x0c, { 1: 100, 3: 0 }],
  [0x0c, { 2: hash, 3: 0, 4: 32, 5: hash, 6: 2 }],
];
const anyValue = fc.oneof(
  fc.integer({ min: -2, max: 12 }),
  fc.maxSafeInteger(),
  blob(80),
  fc.jsonValue({ maxDepth: 2 }),
);
const retyped = fc
  .tuple(fc.constantFrom(...requests), fc.nat(10), anyValue)
  .map(([[command, params], key, value]) => join([command], encode(map({ ...params, [key]: value }))));
const spoiled = mutated(requests.map(([command, params]) => join([command], encode(map(params)))));
property('CTAP answers any command with a status', fc.oneof(retyped, spoiled), async () => {
  const host = await FidoHost.open(makeToken({ fingers: ['ann'], pin: '314159' }));
  await host.makeCredential();
  const start = structuredClone(host.token.state);
  return async (request) => {
    ok((await host.raw(request)).status <= 0x40);
    Object.assign(host.token.state, { pin: { ...start.pin }, sensor: structuredClone(start.sensor) });
  };
});

const apdus = [
  '00a40400 09 a00000030800001000 00',
  '00200080 08 313233343536ffff',
  '00200096 02 0200',
  '00240080 10 313233343536ffff 313233343536ffff',
  '0047009d 0b ac09 800111 aa0101 ab0103',
  `0087119a 26 7c24 8200 8120 ${'5a'.repeat(32)}`,
  `0087119a 47 7c45 8200 8541 04${'5a'.repeat(64)}`,
  '00870a9b 04 7c028000',
  '00cb3fff 000005 5c035fff01 0010',
  '10db3fff 09 5c035f5001 53020102',
  '00db3fff 09 5c035f5001 53020102',
  '00f7009a',
  '00f99a00 00',
  '00c00000 00',
].map(hex);
property('the card answers any APDU with a status word', fc.array(mutated(apdus), { maxLength: 3 }), async () => {
  const card = await CardHost.open(makeToken({ fingers: ['ann'] }));
  await card.manage().then(() => card.generate(1));
  return async (commands) => {
    await card.manage();
    for (const command of commands) ok(/^(9000|6...)$/.test(await card.sw(command)));
    card.token.state.pin.tries = 8;
  };
});

const bulk = ['62 00000000 0001 000000', '6c 00000000 0002 000000', '6f 04000000 0003 000000 00fd0000'].map(hex);
property('CCID answers each message once, under its number', mutated(bulk), async () => {
  const { ccid } = makeToken();
  const replies: Buffer[] = [];
  ccid.on('message', (message) => replies.push(message));
  return async (message) => {
    ccid.write(message);
    await turn();
    const framing = replies.splice(0).map((reply) => [reply[6], reply.length - reply.readUInt32LE(1)]);
    deepEqual(framing, message.length < 10 ? [] : [[message[6], 10]]);
  };
});

const urbs = [
  submit(1, 0, 255, '80 06 0002 0000 ff00'),
  submit(2, 0, 255, '80 06 0303 0904 ff00'),
  submit(3, 1, 64),
  submit(4, 1, report(0xffffffff, hex('86 0008'))),
  submit(5, 2, bulk[0]),
  submit(6, 2, 64),
  Buffer.concat([hex('00000002 00000007 00010001 00000000 00000000 00000003')], 48),
];
const stream = fc.tuple(mostly([importRequest()], mutated([importRequest()])), fc.array(mutated(urbs)), fc.nat());
property('USB/IP reads any stream the same however it is split', stream, async () => {
  const { state } = makeToken();
  return async ([greeting, messages, cut]) => {
    const data = join(greeting, ...messages);
    const [whole, split] = [0, 1].map(() => usbSession(new SimulatedToken(structuredClone(state))));
    const at = cut % (data.length + 1);
    deepEqual(join(split.send(data.subarray(0, at)), split.send(data.subarray(at))), whole.send(data));
    equal(split.ended(), whole.ended());
    await turn();
  };
});
