// What the workstation remembers, and what becomes of it when files are damaged and clocks are wrong.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { openWallet, readPolicyClaims } from '../../../policy-schema/index.js';
import { TrustStore } from '../../../token/login/store/trust-store.js';
import { TrustFile } from '../../../token/login/store/trust-file.js';
import { PolicyVerifier } from '../../../token/login/verifier.js';
import { mintBank, now, tamper } from '../../support/mint.js';
import { until } from '../../support/process.js';
import { holder, openInProcess } from '../../support/token-rig.js';
import { startWorkstation, loggedIn, newToken, transports } from './workstation.js';
import { FakeClock } from './fakes.js';

const HOUR_MS = 3600_000;

async function loginWith(workstation, claims) {
  workstation.ports.unplugAll();
  workstation.ports.plug(await workstation.issue(claims));
  return workstation.login();
}

async function serialOn(sim) {
  const token = openInProcess(sim);
  const { policy } = openWallet(await token.read());
  await token.close();
  return readPolicyClaims(policy).serial;
}

t.test('an older policy, site file or revocation list is refused, also after a restart', async (t) => {
  const workstation = await loggedIn(t, { serial: 5 }, { serial: 5 });
  const list = await workstation.bank.revocations({ serial: 5 });
  t.same(await workstation.install(list), { type: 'revocations', changed: true });
  await workstation.restart();
  t.has(await loginWith(workstation, { serial: 4 }), {
    result: 'superseded',
    message: 'The policy has serial 4, and 5 has been seen already. See a security officer.',
  });
  await t.rejects(workstation.install(workstation.bank.revocations({ serial: 4 })), { code: 'superseded' });
  await t.rejects(workstation.install(workstation.bank.signSite({ serial: 4 })), { code: 'rollback' });
  t.same(await workstation.install(list), { type: 'revocations', changed: false });
  t.has(await workstation.control('show'), {
    siteSerial: 5,
    serials: [{ user: 'teller', serial: 5 }],
    revocations: [{ serial: 5 }],
  });

  await workstation.control('reset', { user: 'teller' });
  t.equal((await workstation.login()).result, 'granted');
  workstation.pulsed.callerGoverned = true;
  await t.rejects(workstation.control('reset', { all: true }), { code: 'forbidden' });
});

t.test('a refused login raises no serial, and forged objects change nothing', async (t) => {
  const workstation = await startWorkstation(t);
  workstation.ports.plug(await workstation.issue({ serial: 9 })).setFingers('stranger');
  await workstation.login();
  const { key } = await newToken();
  await t.rejects(workstation.install(tamper(await workstation.bank.policy({ key, serial: 9 }))), {
    code: 'bad-signature',
  });
  await t.rejects(workstation.install(workstation.bank.policy({ serial: 9 })), { code: 'wrong-token' });
  await t.rejects(workstation.install((await mintBank()).revocations()), { code: 'unknown-signer' });
  await t.rejects(workstation.install(workstation.bank.officer.appointment), { code: 'wrong-type' });
  await t.rejects(workstation.install(Buffer.from('rubbish')), { code: 'malformed' });
  t.equal((await loginWith(workstation, { serial: 1 })).result, 'granted');
});

for (const transport of transports) {
  t.test(
    `over ${transport}, a newer policy takes effect at once and reaches the token at the next login`,
    async (t) => {
      const workstation = await startWorkstation(t);
      const sim = workstation.ports.plug(await workstation.issue({}, { transport }), transport);
      await workstation.login();
      await workstation.install(workstation.bank.policy({ key: sim.key, serial: 2 }));
      t.same([workstation.pulsed.grantOf().serial, await serialOn(sim)], [2, 1]);
      await workstation.restart();
      sim.setFingers(holder, 'none');
      t.same((await workstation.login()).told, ['Touch the sensor', 'Your token now holds your latest policy']);
      t.same([workstation.pulsed.grantOf().serial, await serialOn(sim)], [2, 2]);
    },
  );
}

t.test('a newer policy that does not fit on the token still applies', async (t) => {
  const workstation = await startWorkstation(t);
  const sim = workstation.ports.plug(await workstation.issue({}, { storage: 1024 }));
  const paths = fc.sample(fc.uuid(), { seed: 1, numRuns: 100 }).map((name) => `/${name}`);
  const document = { version: 1, name: 'large', rules: [{ deny: ['read'], paths }] };
  await workstation.install(workstation.bank.policy({ key: sim.key, serial: 2, document }));
  t.match(
    (await workstation.login()).told[1],
    /^Your latest policy is in force here, but is not on your token\. .* does not fit/,
  );
  t.same([workstation.pulsed.grantOf().policy.name, await serialOn(sim)], ['large', 1]);
});

t.test('a policy for a replacement token ends the grant of the old one', async (t) => {
  const workstation = await loggedIn(t);
  await workstation.install(
    workstation.bank.policy({ key: (await newToken('hid', { name: 'replacement' })).key, serial: 2 }),
  );
  t.same(
    [workstation.pulsed.grantOf(), workstation.pulsed.lapse],
    [undefined, 'the policy has serial 1, and 2 has been seen already'],
  );
});

t.test('a new site reaches the record that PAM reads', async (t) => {
  const workstation = await startWorkstation(t);
  await workstation.install(
    workstation.bank.signSite({ serial: 2, governed: { users: ['visitor'], groups: ['domain users'] } }),
  );
  t.match(
    fs.readFileSync(workstation.paths.record, 'utf8'),
    /^pulse-governed 2 token\nsite \w{8}\nuser visitor\ngroup domain users\nend /,
  );
  t.equal(fs.statSync(workstation.paths.record).mode & 0o777, 0o644);
});

t.test('one damaged copy of the record loses nothing, and two stop every login until root resets', async (t) => {
  const workstation = await loggedIn(t, {}, { serial: 5 });
  const damage = (name) =>
    fs.writeFileSync(
      workstation.stateFile(name),
      fs.readFileSync(workstation.stateFile(name), 'utf8').replace(',5]', ',1]'),
    );
  for (const name of ['trust.a', 'trust.b']) {
    await workstation.stop();
    damage(name);
    await workstation.start();
    t.match(workstation.log.at(-1), /^One copy of the record in .* was damaged/);
    t.equal((await loginWith(workstation, { serial: 4 })).result, 'superseded');
  }
  await loginWith(workstation, { serial: 5 });
  await workstation.stop();
  damage('trust.a');
  fs.rmSync(workstation.stateFile('trust.b'));
  await workstation.start();
  t.equal(workstation.pulsed.grantOf(), undefined);
  await t.rejects(workstation.install(workstation.bank.revocations()), { code: 'state' });
  await workstation.restart();
  t.match(await workstation.login(), {
    result: 'state',
    message: /serials and revocations in .* is damaged\. .*trust reset --all/,
  });
  t.match((await workstation.control('show')).problem, /is damaged/);
  await workstation.control('reset', { all: true });
  t.equal((await workstation.login()).result, 'granted');
});

t.test('hearing from the directory while the clock runs ahead does not put off the staleness limit', async (t) => {
  const { root, site } = (await mintBank({ directory: { 'max-staleness': 3600 } })).trust;
  const clock = new FakeClock();
  const directory = t.testdir();
  const store = await TrustStore.open(directory, join(directory, 'unsaved'), clock, () => {});
  const verifier = new PolicyVerifier({ root, handovers: [], site }, store, clock);
  clock.set(1000 * HOUR_MS);
  verifier.markSynced();
  clock.set(-1000 * HOUR_MS);
  clock.pass(HOUR_MS / 2);
  t.equal(verifier.problem(), undefined);
  clock.pass(HOUR_MS);
  t.equal(verifier.problem()?.code, 'stale');
  await store.close();
});

t.test('a policy that was found expired stays so when the clock goes back, and no other is affected', async (t) => {
  const workstation = await startWorkstation(t);
  const notAfter = now() + 3600;
  workstation.ports.plug(await workstation.issue({ notAfter }));
  workstation.ports.plug(await workstation.issue({ user: 'contractor', notAfter }));
  workstation.clock.set(2 * HOUR_MS);
  t.equal((await workstation.login()).result, 'expired');
  workstation.clock.set(-2 * HOUR_MS);
  t.match(await workstation.login(), { result: 'clock', message: /trust reset --clock/ });
  await workstation.reboot();
  t.equal((await workstation.login()).result, 'clock', 'after a reboot too');
  t.equal((await workstation.login('contractor')).result, 'granted');
  await workstation.control('reset', { clock: true });
  t.equal((await workstation.login()).result, 'granted', 'root can reset it');
});

t.test('a grant that a step of the clock ended does not return with the clock, but a new policy works', async (t) => {
  const notAfter = now() + 3600;
  const workstation = await loggedIn(t, {}, { notAfter });
  workstation.clock.set(2 * HOUR_MS);
  t.match(await until('the grant to end', () => workstation.pulsed.lapse), /^the policy expired/);
  workstation.clock.set(-2 * HOUR_MS);
  t.equal((await workstation.login()).result, 'clock');
  t.equal((await loginWith(workstation, { serial: 2, notAfter })).result, 'granted');
});

t.test('a forged policy cannot get a genuine one marked as expired', async (t) => {
  const workstation = await startWorkstation(t);
  const sim = workstation.ports.plug(await workstation.issue({ notAfter: now() + 3600 }));
  const token = openInProcess(sim);
  const { policy } = openWallet(await token.read());
  await token.close();
  workstation.clock.set(2 * HOUR_MS);
  await t.rejects(workstation.install(tamper(policy)), { code: 'bad-signature' });
  workstation.clock.set(-2 * HOUR_MS);
  t.equal((await workstation.login()).result, 'granted');
});

t.test('a policy that is not valid yet works only while the clock is ahead', async (t) => {
  const workstation = await startWorkstation(t);
  workstation.clock.set(2 * HOUR_MS);
  t.equal((await loginWith(workstation, { notBefore: now() + 3600 })).result, 'granted');
  workstation.clock.set(-2 * HOUR_MS);
  t.match(await until('the grant to end', () => /not valid/.exec(workstation.pulsed.lapse)), ['not valid']);
  t.equal((await workstation.login()).result, 'not-yet-valid');
});

t.test('setting the clock back neither prolongs a grant nor revives a policy, even across a reboot', async (t) => {
  const workstation = await loggedIn(t, {}, { notAfter: now() + 3600 });
  workstation.clock.set(-2 * HOUR_MS);
  workstation.clock.pass(2 * HOUR_MS);
  t.match(
    await until('the grant to end', () => workstation.pulsed.lapse),
    /^the clock has gone back from .* the policy expired/,
  );
  await workstation.stop();
  workstation.clock.boot = 'second';
  await workstation.start();
  t.match(await workstation.login(), { result: 'clock', message: /trust reset --clock/ });
  await workstation.control('reset', { clock: true });
  t.equal((await workstation.login()).result, 'granted');
});

t.test(
  'the record: versions 1 and 2 keep opening, a later one is left alone, and all damage is detected',
  async (t) => {
    const directory = t.testdir();
    const sampleOf = (version) =>
      fs.readFileSync(join(import.meta.dirname, `../../../../test/unit/login/trust-v${version}.sample`));
    const sample = sampleOf(1);
    const load = (bytes) => {
      fs.writeFileSync(join(directory, 'trust.a'), bytes);
      return new TrustFile(directory, join(directory, 'unsaved')).load();
    };
    t.has((await load(sample)).state, { serials: [['teller', 5]], synced: 1700000000000 });
    t.has((await load(sampleOf(2))).state, { serials: [['teller', 5]], expired: [['teller', 5, 1800000000000]] });

    const property = fc.asyncProperty(
      fc.nat(sample.length - 1),
      fc.integer({ min: 1, max: 255 }),
      fc.boolean(),
      (at, bits, cut) => {
        const spoiled = cut ? sample.subarray(0, at) : sample.map((byte, i) => (i === at ? byte ^ bits : byte));
        return load(spoiled).then(
          () => false,
          (error) => error.code === 'state',
        );
      },
    );
    await t.resolves(fc.assert(property, { seed: 1, numRuns: 200 }));
    const later = `pulse-trust 3 ${createHash('sha256').update('3\n{}').digest('hex')}\n{}`;
    await t.rejects(load(later), { code: 'state', message: /^A newer PULSE wrote/ });
  },
);
