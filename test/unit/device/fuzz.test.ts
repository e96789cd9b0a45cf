import fc from 'fast-check';
import t from 'tap';
import { RELYING_PARTY } from '../../../policy-schema/index.js';
import { CompositeToken } from '../../../token/device/composite.js';
import { parseReply } from '../../../token/device/fido2/ctap.js';
import { Assembler, MAX_MESSAGE, toReports } from '../../../token/device/fido2/ctaphid.js';
import { openFido2 } from '../../../token/device/fido2/fido2.js';
import { parseArray } from '../../../token/device/fido2/large-blobs.js';
import { TokenError } from '../../../token/device/index.js';
import { parseDescriptors } from '../../../token/device/linux/sysfs.js';
import { connectCcid, parseCcidReply } from '../../../token/device/piv/ccid.js';
import { openPiv } from '../../../token/device/piv/piv.js';
import { parseRecord } from '../../../token/device/piv/store.js';
import { encodeTlvs, parseTlvs } from '../../../token/device/piv/tlv.js';
import { newBytes, noise, oldBytes } from '../../support/token-contract.js';
import { blank, bulkPipe, codeOf, enrol, hidPort, holder, pin, touched } from '../../support/token-rig.js';

// FUZZ=100 makes a long run, with fresh seeds.
const scale = Number(process.env.FUZZ ?? 1);
const runs = (count) => ({ numRuns: count * scale, ...(scale === 1 && { seed: 1 }) });
const bytes = (options = {}) => fc.uint8Array(options).map((array) => Buffer.from(array));

/** Returns the code of a TokenError, and rethrows anything else. */
function refusal(parse) {
  try {
    parse();
  } catch (error) {
    if (!(error instanceof TokenError)) throw error;
    return error.code;
  }
}

t.test('CTAPHID messages of any length survive being cut up', async (t) => {
  const survives = (length) => {
    const message = { command: 0x90, payload: noise(length + 1).subarray(1) };
    const assembler = new Assembler();
    const results = toReports(7, message).map((report) => assembler.add(report));
    return results.pop().payload.equals(message.payload) && results.every((result) => !result);
  };
  const examples = [0, 57, 58, 116, 117, MAX_MESSAGE].map((length) => [length]);
  t.equal(fc.check(fc.property(fc.nat(MAX_MESSAGE), survives), { ...runs(100), examples }).counterexample, null);
});

t.test('TLVs survive encoding, and no shorter prefix passes for the whole', async (t) => {
  const tag = fc.constantFrom(0x53, 0x7c, 0x80, 0x5f2f, 0x7f49, 0x5fc105);
  const entries = fc.uniqueArray(fc.tuple(tag, bytes({ maxLength: 600, size: 'max' })), { selector: ([key]) => key });
  const survives = (pairs) => {
    const encoded = encodeTlvs(new Map(pairs));
    const cutShort = pairs.length === 0 || refusal(() => parseTlvs(encoded.subarray(0, -1))) === 'malformed';
    return cutShort && encodeTlvs(parseTlvs(encoded)).equals(encoded);
  };
  t.equal(fc.check(fc.property(entries, survives), runs(50)).counterexample, null);
});

const parsers = {
  TLV: parseTlvs,
  CCID: (input) => parseCcidReply(Buffer.concat([Buffer.of(0x80, Math.max(0, input.length - 4), 0, 0, 0, 0), input])),
  CTAP: (input) => parseReply(Buffer.concat([Buffer.of(0, 0xa1), input])),
  'large-blob array': (input) => parseArray(Buffer.concat([Buffer.of(0x81), input]), noise(32)),
  'PIV record': (input) => parseRecord(Buffer.concat([Buffer.from('PULSE\x01'), input])),
  'USB descriptor': (input) => parseDescriptors(Buffer.concat([Buffer.from('09040000020b000000', 'hex'), input])),
};
for (const [name, parse] of Object.entries(parsers)) {
  t.test(`the ${name} parser throws nothing but a TokenError on random bytes`, async (t) => {
    const property = fc.property(bytes({ maxLength: 80, size: 'max' }), (input) => void refusal(() => parse(input)));
    t.equal(fc.check(property, runs(300)).counterexample, null);
  });
}

t.test('CBOR nested past the stack is malformed', async (t) => {
  t.throws(() => parseReply(Buffer.concat([Buffer.of(0, 0xa1, 1), Buffer.alloc(7000, 0x81)])), { code: 'malformed' });
});

/** A token whose `at`-th packet to the host has one byte changed, or is cut short there. */
function corrupting(sim, { at, offset, value, cut }) {
  let count = 0;
  const spoil = (packet) => {
    if (count++ !== at) return packet;
    const spoiled = Buffer.from(packet);
    spoiled[offset % packet.length] = value;
    return cut ? spoiled.subarray(0, offset) : spoiled;
  };
  const hid = () => {
    const port = hidPort(sim);
    return { ...port, listen: (onReport, onEnd) => port.listen((report) => onReport(spoil(report)), onEnd) };
  };
  const card = (signal) => {
    const pipe = bulkPipe(sim);
    return connectCcid(signal, { ...pipe, read: async () => spoil(await pipe.read()) });
  };
  const openers = sim.hid
    ? { fido2: (call) => openFido2(call, hid(), RELYING_PARTY) }
    : { piv: (call) => openPiv(call, card) };
  return new CompositeToken({ id: 'sim', name: 'token' }, openers);
}

for (const transport of ['hid', 'ccid'] as const) {
  t.test(`a spoiled packet over ${transport} gives a token error or the right bytes, and loses nothing`, async (t) => {
    const { sim: sound } = await enrol(blank(transport), oldBytes);
    const spoiling = fc.record({
      at: fc.noBias(fc.nat(120)),
      offset: fc.noBias(fc.nat(transport === 'hid' ? 63 : 24)),
      value: fc.nat(255),
      cut: fc.nat(7).map((n) => n === 3),
    });
    const codes = new Set();
    const property = fc.asyncProperty(spoiling, async (how) => {
      const sim = touched(sound.state);
      const token = corrupting(sim, how);
      const wait = { timeoutMs: 150 };
      const session = async () => {
        await token.info(wait);
        await token.sign(noise(32), wait);
        await token.write(newBytes, wait);
      };
      codes.add(await codeOf(session()));
      sim.unplug();
      await token.close();
      const after = corrupting(touched(sim.state), { ...how, at: -1 });
      const stored = Buffer.from((await after.read()) ?? []);
      await codeOf(corrupting(touched(sound.state), how).createKey({ pin, label: holder, ...wait }));
      return stored.equals(oldBytes) || stored.equals(newBytes);
    });
    const { counterexample, errorInstance } = await fc.check(property, { ...runs(40), endOnFailure: true });
    t.same({ counterexample, errorInstance }, { counterexample: null, errorInstance: null });
    t.ok(codes.has('malformed'));
  });
}
