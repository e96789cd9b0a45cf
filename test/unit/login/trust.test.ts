// What the workstation remembers, and what becomes of it when files are damaged and clocks are wrong.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { openWallet, readPolicyClaims } from '../../../policy-schema/index.js';
import { History } from '../../../token/login/store/trust-store.js';
import { MemoryFile } from '../../../token/login/store/trust-file.js';
import { Workstation } from '../../../token/login/verifier.js';
import { mintBank, now, tamper } from '../../support/mint.js';
import { until } from '../../support/process.js';
import { holder, openInProcess } from '../../support/token-rig.js';
import { bench, loggedIn, newToken, transports } from './bench.js';
import { FakeClock } from './fakes.js';

const HOUR_MS = 3600_000;

async function loginWith(b, claims) {
  b.ports.unplugAll();
  b.ports.plug(await b.issue(claims));
  return b.login();
}

async function serialOn(sim) {
  const token = openInProcess(sim);
  const { policy } = openWallet(await token.read());
  await token.close();
  return readPolicyClaims(policy).serial;
}

t.test('an older policy, site file or revocation list is refused, also after a restart', async (t) => {
  const b = await loggedIn(t, { serial: 5 }, { serial: 5 });
  const list = await b.bank.revocations({ serial: 5 });
  t.same(await b.install(list), { type: 'revocations', changed: true });
  await b.restart();
  t.has(await loginWith(b, { serial: 4 }), {
    result: 'superseded',
    message: 'The policy has serial 4, and 5 has been seen already. See a security officer.',
  });
  await t.rejects(b.install(b.bank.revocations({ serial: 4 })), { code: 'superseded' });
  await t.rejects(b.install(b.bank.signSite({ serial: 4 })), { code: 'rollback' });
  t.same(await b.install(list), { type: 'revocations', changed: false });
  t.has(await b.control('show'), {
    siteSerial: 5,
    serials: [{ user: 'teller', serial: 5 }],
    revocations: [{ serial: 5 }],
  });

  await b.control('reset', { user: 'teller' });
  t.equal((await b.login()).result, 'granted');
  b.pulsed.callerGoverned = true;
  await t.rejects(b.control('reset', { all: true }), { code: 'forbidden' });
});

t.test('a refused login raises no serial, and forged objects change nothing', async (t) => {
  const b = await bench(t);
  b.ports.plug(await b.issue({ serial: 9 })).setFingers('stranger');
  await b.login();
  const { key } = await newToken();
  await t.rejects(b.install(tamper(await b.bank.policy({ key, serial: 9 }))), { code: 'bad-signature' });
  await t.rejects(b.install(b.bank.policy({ serial: 9 })), { code: 'wrong-token' });
  await t.rejects(b.install((await mintBank()).revocations()), { code: 'unknown-signer' });
  await t.rejects(b.install(b.bank.officer.appointment), { code: 'wrong-type' });
  await t.rejects(b.install(Buffer.from('rubbish')), { code: 'malformed' });
  t.equal((await loginWith(b, { serial: 1 })).result, 'granted');
});

for (const transport of transports) {
  t.test(
    `over ${transport}, a newer policy takes effect at once and reaches the token at the next login`,
    async (t) => {
      const b = await bench(t);
      const sim = b.ports.plug(await b.issue({}, { transport }), transport);
      await b.login();
      await b.install(b.bank.policy({ key: sim.key, serial: 2 }));
      t.same([b.pulsed.grantOf().serial, await serialOn(sim)], [2, 1]);
      await b.restart();
      sim.setFingers(holder, 'none');
      t.same((await b.login()).told, ['Touch the sensor', 'Your token now holds your latest policy']);
      t.same([b.pulsed.grantOf().serial, await serialOn(sim)], [2, 2]);
    },
  );
}

t.test('a newer policy that does not fit on the token still applies', async (t) => {
  const b = await bench(t);
  const sim = b.ports.plug(await b.issue({}, { storage: 1024 }));
  const paths = fc.sample(fc.uuid(), { seed: 1, numRuns: 100 }).map((name) => `/${name}`);
  const document = { version: 1, name: 'large', rules: [{ deny: ['read'], paths }] };
  await b.install(b.bank.policy({ key: sim.key, serial: 2, document }));
  t.match(
    (await b.login()).told[1],
    /^Your latest policy is in force here, but is not on your token\. .* does not fit/,
  );
  t.same([b.pulsed.grantOf().policy.name, await serialOn(sim)], ['large', 1]);
});

t.test('a policy for a replacement token ends the grant of the old one', async (t) => {
  const b = await loggedIn(t);
  await b.install(b.bank.policy({ key: (await newToken('hid', { name: 'replacement' })).key, serial: 2 }));
  t.same([b.pulsed.grantOf(), b.pulsed.lapse], [undefined, 'the policy has serial 1, and 2 has been seen already']);
});

t.test('a new site reaches the record that PAM reads', async (t) => {
  const b = await bench(t);
  await b.install(b.bank.signSite({ serial: 2, governed: { users: ['visitor'], groups: ['domain users'] } }));
  t.match(
    fs.readFileSync(b.paths.record, 'utf8'),
    /^pulse-governed 2 token\nsite \w{8}\nuser visitor\ngroup domain users\nend /,
  );
  t.equal(fs.statSync(b.paths.record).mode & 0o777, 0o644);
});

t.test('one damaged copy of the record loses nothing, and two stop every login until root resets', async (t) => {
  const b = await loggedIn(t, {}, { serial: 5 });
  const damage = (name) =>
    fs.writeFileSync(b.stateFile(name), fs.readFileSync(b.stateFile(name), 'utf8').replace(',5]', ',1]'));
  for (const name of ['trust.a', 'trust.b']) {
    await b.stop();
    damage(name);
    await b.start();
    t.match(b.log.at(-1), /^One copy of the record in .* was damaged/);
    t.equal((await loginWith(b, { serial: 4 })).result, 'superseded');
  }
  await loginWith(b, { serial: 5 });
  await b.stop();
  damage('trust.a');
  fs.rmSync(b.stateFile('trust.b'));
  await b.start();
  t.equal(b.pulsed.grantOf(), undefined);
  await t.rejects(b.install(b.bank.revocations()), { code: 'state' });
  await b.restart();
  t.match(await b.login(), {
    result: 'state',
    message: /serials and revocations in .* is damaged\. .*trust reset --all/,
  });
  t.match((await b.control('show')).problem, /is damaged/);
  await b.control('reset', { all: true });
  t.equal((await b.login()).result, 'granted');
});

t.test('hearing from the directory while the clock runs ahead does not put off the staleness limit', async (t) => {
  const { root, site } = (await mintBank({ directory: { 'max-staleness': 3600 } })).trust;
  const clock = new FakeClock();
  const directory = t.testdir();
  const history = await History.open(directory, join(directory, 'unsaved'), clock, () => {});
  const workstation = new Workstation(root, site, history, clock);
  clock.set(1000 * HOUR_MS);
  workstation.heardFromDirectory();
  clock.set(-1000 * HOUR_MS);
  clock.pass(HOUR_MS / 2);
  t.equal(workstation.problem(), undefined);
  clock.pass(HOUR_MS);
  t.equal(workstation.problem()?.code, 'stale');
  await history.close();
});

t.test('a policy that was found expired stays so when the clock goes back, and no other is affected', async (t) => {
  const b = await bench(t);
  const notAfter = now() + 3600;
  b.ports.plug(await b.issue({ notAfter }));
  b.ports.plug(await b.issue({ user: 'contractor', notAfter }));
  b.clock.set(2 * HOUR_MS);
  t.equal((await b.login()).result, 'expired');
  b.clock.set(-2 * HOUR_MS);
  t.match(await b.login(), { result: 'clock', message: /trust reset --clock/ });
  await b.reboot();
  t.equal((await b.login()).result, 'clock', 'after a reboot too');
  t.equal((await b.login('contractor')).result, 'granted');
  await b.control('reset', { clock: true });
  t.equal((await b.login()).result, 'granted', 'root can take it back');
});

t.test('a grant that a step of the clock ended does not return with the clock, but a new policy works', async (t) => {
  const notAfter = now() + 3600;
  const b = await loggedIn(t, {}, { notAfter });
  b.clock.set(2 * HOUR_MS);
  t.match(await until('the grant to end', () => b.pulsed.lapse), /^the policy expired/);
  b.clock.set(-2 * HOUR_MS);
  t.equal((await b.login()).result, 'clock');
  t.equal((await loginWith(b, { serial: 2, notAfter })).result, 'granted');
});

t.test('a forged policy cannot have a genuine one taken for expired', async (t) => {
  const b = await bench(t);
  const sim = b.ports.plug(await b.issue({ notAfter: now() + 3600 }));
  const token = openInProcess(sim);
  const { policy } = openWallet(await token.read());
  await token.close();
  b.clock.set(2 * HOUR_MS);
  await t.rejects(b.install(tamper(policy)), { code: 'bad-signature' });
  b.clock.set(-2 * HOUR_MS);
  t.equal((await b.login()).result, 'granted');
});

t.test('a policy that is not valid yet works only while the clock is ahead', async (t) => {
  const b = await bench(t);
  b.clock.set(2 * HOUR_MS);
  t.equal((await loginWith(b, { notBefore: now() + 3600 })).result, 'granted');
  b.clock.set(-2 * HOUR_MS);
  t.match(await until('the grant to end', () => /not valid/.exec(b.pulsed.lapse)), ['not valid']);
  t.equal((await b.login()).result, 'not-yet-valid');
});

t.test('setting the clock back neither prolongs a grant nor revives a policy, even across a reboot', async (t) => {
  const b = await loggedIn(t, {}, { notAfter: now() + 3600 });
  b.clock.set(-2 * HOUR_MS);
  b.clock.pass(2 * HOUR_MS);
  t.match(await until('the grant to end', () => b.pulsed.lapse), /^the clock has gone back from .* the policy expired/);
  await b.stop();
  b.clock.boot = 'second';
  await b.start();
  t.match(await b.login(), { result: 'clock', message: /trust reset --clock/ });
  await b.control('reset', { clock: true });
  t.equal((await b.login()).result, 'granted');
});

t.test(
  'the record: versions 1 and 2 keep opening, a later one is left alone, and no damage passes for whole',
  async (t) => {
    const directory = t.testdir();
    const sampleOf = (version) =>
      fs.readFileSync(join(import.meta.dirname, `../../../../test/unit/login/trust-v${version}.sample`));
    const sample = sampleOf(1);
    const load = (bytes) => {
      fs.writeFileSync(join(directory, 'trust.a'), bytes);
      return new MemoryFile(directory, join(directory, 'unsaved')).load();
    };
    t.has((await load(sample)).memory, { serials: [['teller', 5]], synced: 1700000000000 });
    t.has((await load(sampleOf(2))).memory, { serials: [['teller', 5]], expired: [['teller', 5, 1800000000000]] });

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
