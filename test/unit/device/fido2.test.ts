import { mock } from 'node:test';
import { deflateRawSync } from 'node:zlib';
import t from 'tap';
import { SimulatedToken } from '../../../firmware-sim/index.js';
import { parseReply } from '../../../token/device/fido2/ctap.js';
import { probe, TokenError } from '../../../token/device/index.js';
import { CtapHid } from '../../../token/device/fido2/ctaphid.js';
import { contents } from '../../../token/device/fido2/large-blobs.js';
import { until } from '../../support/process.js';
import { addForeignData, newBytes, noise, oldBytes, proves, recorder } from '../../support/token-contract.js';
import { blank, codeOf, enrol, failure, holder, openInProcess, pin } from '../../support/token-rig.js';

const request = { pin, label: holder };

for (const protocol of [1, 2] as const) {
  t.test(`PIN protocol ${protocol} alone is enough`, async (t) => {
    const token = openInProcess(blank('hid', { pinProtocols: [protocol], pin: undefined, fingers: [] }));
    t.equal(await codeOf(token.createKey(request)), 'no-pin');
    await token.setPin('pässword');
    await token.setPin(pin, { current: 'pässword'.normalize('NFD') });
    const { publicKey } = await token.createKey(request);
    t.equal(await codeOf(token.sign(noise(8))), 'no-finger');
    await token.enrolFinger({ pin });
    await token.write(oldBytes);
    t.ok(await proves(token, publicKey));
  });
}

t.test('a login takes seven messages', async (t) => {
  const { sim, publicKey } = await enrol(blank('hid', { applications: 'both', storage: 1024 }), noise(963));
  const before = sim.messages;
  const token = openInProcess(sim);
  await token.read();
  await proves(token, publicKey);
  await token.close();
  t.equal(sim.messages - before, 7);
});

t.test("other applications' entries take room and outlive a new key, and ours does not", async (t) => {
  const { sim } = await enrol(blank('hid', { storage: 1024 }), oldBytes);
  const isIntact = addForeignData(sim);
  const token = openInProcess(sim);
  t.same(await failure(token.checkRoom(newBytes)), { code: 'too-large', needed: 905, capacity: 847 });
  await token.createKey(request);
  t.same((await token.info()).room, { capacity: 847, used: 0 });
  t.equal(await token.read(), undefined);
  t.equal(sim.state.fido.credentials.length, 1);
  t.ok(isIntact(sim));
});

for (const traits of [{ minProtection: 2 }, { minProtection: 3 }, { silentBlobKey: false }]) {
  t.test(`a token with ${JSON.stringify(traits)} is read with no touch, and can be enrolled again`, async (t) => {
    const sim = blank('hid', { traits });
    const isIntact = addForeignData(sim);
    for (const bytes of [oldBytes, newBytes]) {
      const { publicKey } = await enrol(sim, bytes);
      const token = openInProcess(sim);
      const { seen, onProgress } = recorder();
      t.same(await token.read({ onProgress }), bytes);
      t.ok(await proves(token, publicKey, { onProgress }));
      const { capacity } = (await token.info()).room;
      await token.write(noise(capacity - 5), { onProgress });
      t.same(seen, [{ step: 'touch' }]);
      await token.close();
    }
    t.same([sim.state.fido.credentials.length, isIntact(sim)], [1, true]);
  });
}

t.test('a finger may take sixteen samples of 28 s each', async (t) => {
  const sim = blank('hid', { fingers: [], traits: { fingerSamples: 16 } });
  const token = openInProcess(sim);
  mock.timers.enable({ apis: ['setTimeout'] });
  const onProgress = ({ step }) => step === 'sample' && mock.timers.tick(28_000);
  await token.enrolFinger({ pin, onProgress }).finally(() => mock.timers.reset());
  t.equal(sim.state.sensor.templates.length, 1);
});

t.test("a token's refusals are put in plain words", async (t) => {
  const { sim: made } = await enrol(blank('hid', { model: 'yubikey-5.7', sensor: false }), oldBytes);
  const untouched = new SimulatedToken(made.state, { touchTimeoutMs: 1 });
  t.equal(await codeOf(openInProcess(untouched).sign(noise(8), { pin })), 'no-touch');
  made.state.fido.forcePinChange = true;
  const token = openInProcess(made);
  t.equal(await codeOf(token.sign(noise(8), { pin })), 'pin-expired');
  await token.setPin('135791', { current: pin });
  t.equal(await codeOf(token.sign(noise(8), { pin: '135791' })), 'no failure');
  for (let status = 1; status < 256; status++) {
    const { message } = await Promise.resolve()
      .then(() => parseReply(Buffer.of(status)))
      .catch((error) => error);
    if (/\(CTAP/.test(message)) t.fail(message);
  }
  t.throws(() => parseReply(Buffer.of(0x36)), { message: 'it wants its PIN or a finger first; CTAP status 0x36' });
});

t.test('storage larger than one message is read and written in fragments', async (t) => {
  const { sim } = await enrol(blank('hid'), noise(4000));
  t.same(await openInProcess(sim).read(), noise(4000));
});

t.test('a pinUvAuthToken that another program has invalidated costs a second finger', async (t) => {
  const { sim } = await enrol(blank('hid'), oldBytes);
  const token = openInProcess(sim);
  await token.sign(noise(8));
  await openInProcess(sim).sign(noise(8));
  const { seen, onProgress } = recorder();
  await token.write(newBytes, { onProgress });
  t.same(seen, [{ step: 'touch' }]);
});

t.test('a token that another program keeps waiting is asked again, until the deadline', async (t) => {
  const { sim } = await enrol(blank('hid'), oldBytes);
  const [token, other] = [openInProcess(sim), openInProcess(sim)];
  sim.setFingers('none');
  const signing = codeOf(other.sign(noise(8)));
  await until('the sensor to wait', () => sim.waitingForFinger);
  t.equal(await codeOf(token.read({ timeoutMs: 1000 })), 'busy');
  const reading = token.read();
  t.equal(await codeOf(token.info()), 'busy', 'an open token takes one call at a time');
  await other.close();
  t.equal(await signing, 'cancelled');
  t.same(await reading, oldBytes);
});

t.test('a reply that never ends is malformed however slowly it arrives, and only silence is a timeout', async (t) => {
  const outcomeOf = (marker: number) => {
    let deliver;
    const port = { write: async () => {}, listen: (onReport) => (deliver = onReport), close: async () => {} };
    const reportOnAnotherChannel = Buffer.concat([Buffer.of(0, 0, 0, 9, marker)], 64);
    mock.timers.enable({ apis: ['setTimeout'] });
    try {
      const outcome = codeOf(new CtapHid(port).cbor(new AbortController().signal, Buffer.of(4), 'machine'));
      for (let second = 0; second < 1100; second++) {
        deliver(reportOnAnotherChannel);
        mock.timers.tick(1000);
      }
      return outcome;
    } finally {
      mock.timers.reset();
    }
  };
  t.equal(await outcomeOf(0x90), 'malformed');
  t.equal(await outcomeOf(0xbb), 'timeout', "another program's keepalives are no answer");
});

t.test('stored data that inflates without end is refused', async (t) => {
  const packed = deflateRawSync(Buffer.alloc(1 << 20));
  t.throws(() => contents({ others: [], ours: { packed, size: 1 << 20 } }), { code: 'malformed' });
});

t.test('a token with both applications has one key', async (t) => {
  for (const sensor of [true, false]) {
    const sim = blank('hid', { applications: 'both', sensor, pin: undefined, fingers: [] });
    const afresh = (work) => {
      const token = openInProcess(sim, 'pcsc');
      return work(token).finally(() => token.close());
    };
    await afresh((token) => token.setPin(pin));
    await enrol(sim, oldBytes);
    t.has(await afresh((token) => token.info()), { application: 'fido2', hasKey: true });

    const token = openInProcess(sim);
    if (!sensor) await token.setPin(pin, { application: 'piv' });
    const { publicKey } = await token.createKey({ ...request, application: 'piv', formerPin: pin });
    await token.write(newBytes);
    if (sensor) await token.enrolFinger({ pin });
    await token.close();
    t.has(await afresh((token) => token.info()), { application: 'piv' });
    t.same(await afresh((token) => token.read()), newBytes);
    t.ok(await afresh((token) => proves(token, publicKey, sensor ? {} : { pin })));

    await afresh((token) => token.createKey({ ...request, application: 'fido2', formerPin: pin }));
    t.notMatch(JSON.stringify(sim.state.piv.objects), newBytes.toString('hex'), 'the card keeps no old policy');
  }
});

t.test('an empty reader, a foreign token and a silent one do not hide the right one, in any order', async (t) => {
  const right = (await enrol(blank('hid'), oldBytes)).sim;
  const foreign = (await enrol(blank('ccid'), newBytes)).sim;
  const silent = blank('hid');
  silent.setFault('silent');
  const sims = { right, foreign, silent, empty: undefined };
  const orders = (ids) =>
    ids.length < 2
      ? [ids]
      : ids.flatMap((id) => orders(ids.filter((other) => other !== id)).map((rest) => [id, ...rest]));
  for (const order of orders(Object.keys(sims))) {
    const tokens = {
      list: async () => order.map((id) => ({ id, name: id })),
      open: async (id) => (sims[id] ? openInProcess(sims[id]) : Promise.reject(new TokenError('no-card'))),
    };
    const answers = {};
    for await (const { device, token, stored, error } of probe(tokens as never)) {
      answers[device.id] = stored?.length ?? error?.code;
      await token?.close();
      if (Object.keys(answers).length === 3) break;
    }
    t.same(answers, { right: 700, foreign: 900, empty: 'no-card' }, order.join());
  }
});
