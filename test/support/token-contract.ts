// What a token must do whichever way it is reached. The unit tests and the lab run this over all three transports.
import { createHash, randomBytes, X509Certificate } from 'node:crypto';
import type { Test } from 'tap';
import { attestationRoot, type SimulatedToken } from '../../firmware-sim/index.js';
import { toPublicKey, verifySignature } from '../../policy-schema/index.js';
import type { Progress, Token } from '../../token/device/index.js';
import { until } from './process.js';
import { blank, codeOf, enrol, failure, holder, openInProcess, pin, touched, type Rig } from './token-rig.js';

/** Bytes that do not compress, and are the same in every run. */
export const noise = (size: number, seed = 'old') =>
  createHash('shake256', { outputLength: size }).update(seed).digest();

export const oldBytes = noise(700);
export const newBytes = noise(900, 'new');

export async function proves(token: Token, publicKey: Uint8Array, how = {}) {
  const message = randomBytes(40);
  verifySignature(toPublicKey(publicKey), message, await token.sign(message, how));
  return true;
}

export function recorder() {
  const seen: Progress[] = [];
  return { seen, onProgress: (progress: Progress) => void seen.push(progress) };
}

/** Resolves once the sensor waits for a finger, and fails with the outcome of `signing` if that ends first. */
export async function sensorWaits(sim: SimulatedToken, signing: Promise<unknown>) {
  let outcome: string | undefined;
  void failure(signing).then(
    (result) => (outcome = JSON.stringify(result)),
    (error) => (outcome = `${error}`),
  );
  await until('the sensor to wait', () => sim.waitingForFinger || outcome);
  if (outcome) throw new Error(`signing ended before the sensor waited: ${outcome}`);
}

export function tokenContract(t: Test, rig: Rig) {
  const { transport } = rig;
  const enrolled = (options = {}) => enrol(blank(transport, options), oldBytes);
  const open = async (t: Test, sim: SimulatedToken) => {
    const token = await rig.open(sim);
    t.teardown(async () => (await token.close(), sim.unplug()));
    return token;
  };

  t.test('a new token is enrolled, written and signs', async (t) => {
    const sim = blank(transport, { pin: undefined, fingers: transport === 'hid' ? [] : [holder] });
    const token = await open(t, sim);
    t.has(await token.info(), { transport, hasKey: false, pin: { set: false } });
    t.equal(await token.read(), undefined);
    t.equal(await codeOf(token.sign(noise(32))), 'no-key');
    t.equal(await codeOf(token.setPin('123')), 'bad-pin');
    await token.setPin(pin);
    t.equal(await codeOf(token.setPin('135791')), 'pin-already-set');
    if (transport === 'hid') {
      const { seen, onProgress } = recorder();
      await token.enrolFinger({ pin, onProgress });
      t.same(
        seen,
        [2, 1, 0].flatMap((remaining) => [{ step: 'touch' }, { step: 'sample', remaining }]),
      );
    } else t.equal(await codeOf(token.enrolFinger({ pin })), 'unsupported');

    const { publicKey, attestation } = await token.createKey({ pin, label: holder });
    const chain = attestation.format === 'none' ? [] : attestation.certificates;
    t.ok(new X509Certificate(chain.at(-1)).verify(new X509Certificate(attestationRoot).publicKey), 'attested');
    await token.write(oldBytes);
    t.same(await token.read(), oldBytes);
    t.ok(await proves(token, publicKey));
    t.has(await token.info(), { hasKey: true, pin: { set: true, triesLeft: 8 }, sensor: { triesLeft: 3 } });
  });

  t.test('reading takes no finger, and a renewal takes one', async (t) => {
    const { sim, publicKey } = await enrolled({ alwaysUv: true, storage: 1024 });
    sim.setFingers('none');
    const token = await open(t, sim);
    const { seen, onProgress } = recorder();
    t.same(await token.read({ onProgress }), oldBytes);
    sim.setFingers(holder, 'none');
    t.ok(await proves(token, publicKey, { onProgress }));
    await token.write(newBytes, { onProgress });
    t.same(seen, [{ step: 'touch' }]);

    const { capacity } = (await token.info()).room;
    const deflateAdds = transport === 'hid' ? 5 : 0;
    t.equal(capacity, transport === 'hid' ? 968 : 995);
    const before = structuredClone(sim.state);
    const tooLarge = token.write(noise(capacity - deflateAdds + 1));
    t.same(await failure(tooLarge), { code: 'too-large', needed: capacity + 1, capacity });
    t.same(sim.state, before, 'nothing was written');
    await token.write(noise(capacity - deflateAdds));
    t.same((await token.info()).room, { capacity, used: capacity });
  });

  t.test('one touch gives a signature and a secret, which depends on the key and the salt alone', async (t) => {
    const secretOf = async (token: Token, publicKey: Uint8Array, how: object) => {
      const signed = await token.sign(noise(40), { secretSalt: noise(32), ...how });
      verifySignature(toPublicKey(publicKey), noise(40), signed);
      return signed.secret && Buffer.from(signed.secret).toString('hex');
    };
    const { sim, publicKey } = await enrolled();
    const token = await open(t, sim);
    const { seen, onProgress } = recorder();
    sim.setFingers(holder, 'none');
    const secret = await secretOf(token, publicKey, { onProgress });
    await token.write(newBytes, { onProgress });
    t.same([secret.length, seen], [64, [{ step: 'touch' }]]);
    sim.setFingers(holder);
    t.equal(await secretOf(token, publicKey, { pin }), secret, 'by PIN');
    t.not(await secretOf(token, publicKey, { secretSalt: noise(32, 'other') }), secret, 'another salt');
    t.equal(await secretOf(token, publicKey, { secretSalt: undefined }), undefined);
    t.equal(await codeOf(token.sign(noise(40), { secretSalt: noise(31) })), 'unsupported');

    const other = await enrolled({ pinProtocols: [1] });
    t.match(await secretOf(openInProcess(other.sim), other.publicKey, {}), new RegExp(`^(?!${secret}).{64}$`));
    const unable = await enrolled({ traits: { hmacSecret: false, agreementInAnySlot: false } });
    t.equal(await secretOf(openInProcess(unable.sim), unable.publicKey, {}), undefined, 'it signs all the same');
  });

  t.test('wrong fingers count down, lock the sensor, and yield only to the PIN', async (t) => {
    const { sim, publicKey } = await enrolled();
    const token = await open(t, sim);
    const { seen, onProgress } = recorder();
    sim.setFingers('mallory', holder, 'mallory');
    t.ok(await proves(token, publicKey, { attempts: 2, onProgress }));
    t.same(seen, [{ step: 'touch' }, { step: 'no-match', triesLeft: 2 }, { step: 'touch' }]);
    t.same(await failure(token.sign(noise(32))), { code: 'no-match', triesLeft: 2 }, 'a match is good only once');
    t.same(await failure(token.write(newBytes)), { code: 'no-match', triesLeft: 1 }, 'and no longer allows a write');
    t.equal(await codeOf(token.sign(noise(32))), 'sensor-blocked');
    sim.setFingers(holder);
    t.equal(await codeOf(token.sign(noise(32))), 'sensor-blocked');
    t.same(await failure(token.unblock({ pin: '000000' })), { code: 'wrong-pin', triesLeft: 7 });
    await token.unblock({ pin });
    t.ok(await proves(token, publicKey));
  });

  t.test('a token without a sensor signs only when a PIN is given', async (t) => {
    const { sim, publicKey } = await enrolled({ sensor: false });
    const token = await open(t, sim);
    t.equal(await codeOf(token.sign(noise(32))), 'no-sensor');
    t.ok(await proves(token, publicKey, { pin }));
    t.equal(await codeOf(token.sign(noise(32), { pin: '' })), 'bad-pin', 'an earlier PIN does not carry over');
    await token.setPin('135791', { current: pin });
    const triesLeft = transport === 'hid' ? 7 : 2;
    t.same(await failure(token.sign(noise(32), { pin })), { code: 'wrong-pin', triesLeft });
    await codeOf(token.sign(noise(32), { pin }));
    t.equal(await codeOf(token.sign(noise(32), { pin })), transport === 'hid' ? 'pin-paused' : 'pin-blocked');
  });

  t.test('a wait for a finger can be cancelled, and ends at its deadline', async (t) => {
    const { sim, publicKey } = await enrolled();
    sim.setFingers('none');
    const stop = new AbortController();
    const token = await open(t, sim);
    const signing = token.sign(noise(32), { signal: stop.signal });
    await sensorWaits(sim, signing);
    stop.abort();
    t.equal(await codeOf(signing), 'cancelled');
    await token.close();
    // PC/SC has no way to interrupt a card.
    if (transport !== 'pcsc') await until('the sensor to stop waiting', () => !sim.waitingForFinger);

    sim.setFingers(holder);
    const next = await open(t, sim);
    t.ok(await proves(next, publicKey), 'the next caller is served');
    sim.setFingers('none');
    const { seen, onProgress } = recorder();
    const code = await codeOf(next.sign(noise(32), { timeoutMs: rig.briefMs, onProgress }));
    // On a machine that stalls, the deadline may pass before the prompt.
    t.equal(code, seen.length > 0 ? 'no-touch' : 'timeout');
  });

  t.test('pulling the token while it waits for a finger is a removal', async (t) => {
    const { sim } = await enrolled();
    sim.setFingers('none');
    const signing = (await open(t, sim)).sign(noise(32));
    await sensorWaits(sim, signing);
    sim.unplug();
    t.equal(await codeOf(signing), 'removed');
  });

  t.test('a misbehaving token is refused', async (t) => {
    const { sim: sound } = await enrolled();
    for (const fault of ['malformed', 'oversized', 'endless', 'silent'] as const) {
      const sim = touched(sound.state);
      const token = await rig.open(sim);
      t.same(await token.read(), oldBytes);
      sim.setFault(fault);
      const code = await codeOf(token.read(fault === 'silent' ? { timeoutMs: rig.briefMs } : { timeoutMs: 120_000 }));
      t.equal(code, fault === 'silent' ? 'timeout' : 'malformed', fault);
      sim.unplug();
      await token.close();
    }
  });
}

/**
 * Pulls the token at every message of a write. Each time it must hold the old bytes or the new. A pull before one
 * message leaves it as a pull after the last one does, so only the first message has both.
 */
export async function pullDuringWrite(t: Test, rig: Rig) {
  const { sim: original, publicKey } = await enrol(blank(rig.transport), oldBytes);
  const foreign = addForeignData(original);
  const write = async (sim: SimulatedToken, before: () => void) => {
    const token = await rig.open(sim);
    await token.read();
    before();
    const code = await codeOf(token.write(newBytes));
    await token.close();
    sim.unplug();
    return code;
  };
  const whole = touched(original.state);
  let start = 0;
  t.equal(await write(whole, () => (start = whole.messages)), 'no failure');

  const outcomes = new Set<string>();
  const pulls = Array.from({ length: whole.messages - start }, (_, n) => ['pull-after', n + 1] as const);
  for (const [fault, at] of [['pull-before', 1] as const, ...pulls]) {
    const sim = touched(original.state);
    const code = await write(sim, () => sim.setFault(fault, at));
    const after = touched(sim.state);
    const token = openInProcess(after);
    const stored = Buffer.from((await token.read()) ?? []);
    const holds = stored.equals(oldBytes) ? 'old' : stored.equals(newBytes) ? 'new' : 'neither';
    outcomes.add(holds);
    await proves(token, publicKey);
    await token.write(newBytes);
    await token.close();
    const intact = foreign(sim) && foreign(after);
    t.same(
      { code, whole: holds !== 'neither', intact },
      { code: 'removed', whole: true, intact: true },
      `${fault} ${at}`,
    );
  }
  t.same([...outcomes].sort(), ['new', 'old'], 'the pulls fell on both sides of the commit');
}

/** Gives the token another application's data. Returns the check that it is still there. */
export function addForeignData({ state }: SimulatedToken) {
  const entry = `a3015864${noise(100, 'foreign').toString('hex')}024c${'00'.repeat(12)}031854`;
  if (state.fido) {
    const array = Buffer.from(state.fido.largeBlobs.slice(0, -32) + entry, 'hex');
    array[0]++;
    state.fido.largeBlobs = array.toString('hex') + createHash('sha256').update(array).digest('hex').slice(0, 32);
  } else state.piv.objects['5fc10b'] = entry;
  return (sim: SimulatedToken) => (sim.state.fido?.largeBlobs ?? sim.state.piv.objects['5fc10b']).includes(entry);
}
