import t from 'tap';
import { CompositeToken } from '../../../token/device/composite.js';
import { openPiv } from '../../../token/device/piv/piv.js';
import { encodeRecord, parseRecord } from '../../../token/device/piv/store.js';
import { newBytes, noise, oldBytes, proves, recorder } from '../../support/token-contract.js';
import {
  apduPort,
  blank,
  codeOf,
  enrol,
  failure,
  holder,
  openInProcess,
  pin,
  touched,
} from '../../support/token-rig.js';

const FACTORY_KEY = '0102030405060708'.repeat(3);
const request = { pin, label: holder };
const hex = (text) => Buffer.from(text, 'hex');

/** Opens a card whose APDUs pass through `intercept`, which may answer instead of it. */
function through(sim, intercept) {
  const connect = async () => {
    const link = apduPort(sim);
    return { ...link, transmit: async (signal, apdu) => (await intercept(apdu)) ?? link.transmit(signal, apdu) };
  };
  return new CompositeToken({ id: 'sim', name: 'card' }, { piv: (call) => openPiv(call, connect) });
}

for (const managementKey of ['3des', 'aes192'] as const) {
  t.test(`a factory ${managementKey} management key is replaced, and the holder can still write`, async (t) => {
    const { sim } = await enrol(blank('ccid', { managementKey }), oldBytes);
    t.not(sim.state.piv.managementKey.value, FACTORY_KEY);
    const token = openInProcess(touched(sim.state));
    await token.write(newBytes);
    t.same(await token.read(), newBytes);
  });
}

t.test("someone else's management key must be given, and is not kept on the card", async (t) => {
  const sim = blank('ccid');
  const managementKey = noise(24);
  sim.state.piv.managementKey.value = managementKey.toString('hex');
  const token = openInProcess(sim);
  t.equal(await codeOf(token.createKey(request)), 'management-key');
  await token.createKey({ ...request, managementKey });
  await token.write(oldBytes, { managementKey });
  t.equal(await codeOf(token.write(newBytes)), 'management-key');
  t.same(await token.read(), oldBytes);
});

t.test('an enrolment that is pulled out at a write reports the removal, and can be done again', async (t) => {
  const sim = blank('ccid', { sensor: false });
  const pulling = through(sim, (apdu) => void (apdu[1] === 0x47 && sim.setFault('pull-after')));
  t.equal(await codeOf(pulling.createKey(request)), 'removed');
  const again = touched(sim.state);
  const token = openInProcess(again, 'pcsc');
  t.ok(await proves(token, (await token.createKey(request)).publicKey, { pin }));
  t.same(Object.keys(again.state.piv.keys), ['9a'], 'in the same slot');
});

t.test("the factory's PIN and PUK do not survive enrolment", async (t) => {
  const sim = blank('ccid', { sensor: false, pin: undefined });
  const token = openInProcess(sim);
  t.equal(await codeOf(token.setPin('123456')), 'bad-pin');
  t.equal(await codeOf(token.createKey({ pin: '123456', label: holder })), 'bad-pin');
  await token.setPin(pin);
  await token.createKey(request);
  t.not(hex(sim.state.piv.puk.value).toString(), '12345678');
});

t.test("another application's key and objects are left alone", async (t) => {
  const sim = blank('ccid', { privateObjects: false });
  const { piv } = sim.state;
  const [certificate, printed] = ['7003aabbcc710100fe00', '0103426f62'];
  Object.assign(piv.objects, { '5fc105': certificate, '5fc109': printed });
  const { publicKey } = await enrol(sim, oldBytes);
  t.same(Object.keys(piv.keys), ['9c']);
  t.equal(piv.objects['5fc105'], certificate);
  t.ok(piv.objects['5fc109'].startsWith(printed));

  const token = openInProcess(sim);
  t.same(await token.read(), oldBytes, 'a card without private objects uses two retired certificates');
  t.ok(await proves(token, publicKey));
  piv.objects['5fc10d'] = certificate;
  t.equal(await codeOf(token.write(newBytes)), 'full');
  t.equal(piv.objects['5fc10d'], certificate);

  const taken = blank('ccid', { privateObjects: false });
  taken.state.piv.objects['5fc10e'] = certificate;
  t.equal(await codeOf(openInProcess(taken).createKey(request)), 'full');
});

t.test('an object torn by a loss of power leaves the old record in force', async (t) => {
  const { sim } = await enrol(blank('ccid'), oldBytes);
  const next = encodeRecord({ slot: 0x9a, capacity: 2971, generation: 2, bytes: newBytes });
  for (const torn of [next.subarray(0, 3), next.subarray(0, -1), Buffer.alloc(next.length, 0xff)]) {
    const copy = touched(sim.state);
    copy.state.piv.objects['5f5001'] = torn.toString('hex');
    const token = openInProcess(copy);
    t.same(await token.read(), oldBytes);
    await token.write(newBytes);
    t.same(await token.read(), newBytes);
  }
});

t.test('a card that drops a write is found out before the old record is emptied', async (t) => {
  const { sim } = await enrol(blank('ccid'), oldBytes);
  const token = through(sim, (apdu) => (apdu[1] === 0xdb ? hex('9000') : undefined));
  t.equal(await codeOf(token.write(newBytes)), 'write-failed');
  t.same(await token.read(), oldBytes);
});

t.test('a reset between the match and the signature starts over, once', async (t) => {
  const { sim, publicKey } = await enrol(blank('ccid'), oldBytes);
  for (const [resets, code] of [
    [1, 'no failure'],
    [2, 'reset'],
  ] as const) {
    let left = resets;
    const token = through(sim, (apdu) => void (apdu[1] === 0x87 && left-- > 0 && sim.card.reset()));
    const { seen, onProgress } = recorder();
    t.equal(await codeOf(proves(token, publicKey, { onProgress })), code);
    t.same(seen, [{ step: 'touch' }, { step: 'touch' }]);
  }
});

t.test('a card that was reset is not taken for one without a sensor', async (t) => {
  const { sim, publicKey } = await enrol(blank('ccid'), oldBytes);
  const token = openInProcess(sim, 'pcsc');
  await token.read();
  sim.card.reset();
  t.ok(await proves(token, publicKey));
});

t.test('a card without metadata or attestation is enrolled by the standard alone', async (t) => {
  const sim = blank('ccid', { sensor: false, pin: undefined, managementKey: '3des' });
  const token = through(sim, (apdu) => ([0xf7, 0xf9].includes(apdu[1]) ? hex('6d00') : undefined));
  t.same((await token.info()).pin, { set: true, mayBeFactory: true, triesLeft: 3, minLength: 6 });
  t.equal(await codeOf(token.setPin(pin)), 'pin-already-set', 'the factory PIN is not tried as a guess');
  await token.setPin(pin, { current: '123456' });
  const { publicKey, attestation } = await token.createKey(request);
  t.same(attestation, { format: 'none' });
  t.ok(await proves(token, publicKey, { pin }));
  t.same(await failure(token.sign(noise(8), { pin: '000000' })), { code: 'wrong-pin', triesLeft: 2 });
});

t.test('a card is kept from other programs for each exchange, and from a verification until it is reset', async (t) => {
  const { sim } = await enrol(blank('ccid'), oldBytes);
  const events = [];
  const connect = async () => {
    const link = apduPort(sim);
    const note = (event) => void (events.at(-1) === event || events.push(event));
    return {
      ...link,
      begin: async () => note('begin'),
      end: async () => note('end'),
      transmit: (signal, apdu) => (note('commands'), link.transmit(signal, apdu)),
      close: async (reset) => note(reset ? 'reset' : 'leave'),
    };
  };
  const token = new CompositeToken({ id: 'sim', name: 'card' }, { piv: (call) => openPiv(call, connect) });
  await token.read();
  await token.sign(noise(8));
  await token.write(newBytes);
  await token.close();
  t.same(events, ['begin', 'commands', 'end', 'begin', 'commands', 'reset']);
});

t.test('a finger allows a write, whether or not it opens the object with the management key', async (t) => {
  const traits = { fingerOpensObjects: false };
  const { sim } = await enrol(blank('ccid', { traits }), oldBytes);
  const after = async (state, signing, writing) => {
    const token = openInProcess(touched(state));
    const { seen, onProgress } = recorder();
    await token.sign(noise(8), { ...signing, onProgress });
    return [await codeOf(token.write(newBytes, writing === 'prompts' ? { onProgress } : writing)), seen.length];
  };
  const secretSalt = noise(32);
  t.same(await after(sim.state, {}, {}), ['no failure', 1]);
  t.same(await after(sim.state, { secretSalt }, 'prompts'), ['no failure', 2], 'a secret uses up the temporary PIN');
  t.same(await after(sim.state, { secretSalt }, {}), ['pin-needed', 1], 'and the sensor never waits without a prompt');
  sim.state.traits = { ...traits, matchOpensKey: false };
  t.same(await after(sim.state, {}, 'prompts'), ['no failure', 2], 'a card whose match opens no key by itself');
});

t.test('every status word has a plain message', async (t) => {
  const { sim } = await enrol(blank('ccid'), oldBytes);
  for (const [word, message] of Object.entries({
    6581: 'its memory has failed; status word 6581',
    6985: 'its own rules do not allow that now',
    '6f42': 'it has an internal fault',
    9123: 'a reason that only its maker knows',
  })) {
    const token = through(touched(sim.state), (apdu) => (apdu[1] === 0x87 ? hex(word) : undefined));
    await t.rejects(token.sign(noise(8)), { code: 'refused', message }, word);
  }
});

t.test('a record of version 1 still opens', async (t) => {
  const frozen = hex('50554c5345019a0b9b0000000777616c6c6574d354611d2f97b2c00763a3da21f78f94');
  t.same(parseRecord(frozen), { slot: 0x9a, capacity: 2971, generation: 7, bytes: Buffer.from('wallet') });
});
