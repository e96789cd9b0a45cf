// What the workstation remembers, and what becomes of it when disks and clocks fail.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { mock } from 'node:test';
import fc from 'fast-check';
import t from 'tap';
import { keyId, openWallet, readPolicyClaims, readRevocationList } from '../../../policy-schema/index.js';
import { History } from '../../../token/login/history.js';
import { MemoryFile } from '../../../token/login/memory.js';
import { Workstation } from '../../../token/login/workstation.js';
import { mintBank, now, tamper } from '../../support/mint.js';
import { until } from '../../support/process.js';
import { holder, openInProcess } from '../../support/token-rig.js';
import { bench, loggedIn, newToken, transports } from './bench.js';
import { FakeClock } from './models.js';

const HOUR_MS = 3600_000;

const restart = (b) => (b.stop(), b.start());

async function loginWith(b, claims) {
  b.ports.unplugAll();
  b.ports.plug(await b.issue(claims));
  return b.login();
}

/** Until the returned function is called, the state directory has no room. */
function fillDisk(t, b) {
  const { openSync } = fs;
  const free = () => ((fs.openSync = openSync), syncBuiltinESMExports());
  fs.openSync = (path, flags, mode) => {
    if (flags === 'wx' && path.startsWith(b.paths.state)) throw Object.assign(new Error('full'), { code: 'ENOSPC' });
    return openSync(path, flags, mode);
  };
  syncBuiltinESMExports();
  t.teardown(free);
  return free;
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
  await restart(b);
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
      await restart(b);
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
  t.match(fs.readFileSync(b.paths.record, 'utf8'), /^pulse-governed 1 token\nuser visitor\ngroup domain users\nend /);
  t.equal(fs.statSync(b.paths.record).mode & 0o777, 0o644);
});

t.test('one damaged copy of the record loses nothing, and two stop every login until root resets', async (t) => {
  const b = await loggedIn(t, {}, { serial: 5 });
  const damage = (name) =>
    fs.writeFileSync(b.stateFile(name), fs.readFileSync(b.stateFile(name), 'utf8').replace(',5]', ',1]'));
  for (const name of ['trust.a', 'trust.b']) {
    b.stop();
    damage(name);
    await b.start();
    t.match(b.log.at(-1), /^One copy of the record in .* was damaged/);
    t.equal((await loginWith(b, { serial: 4 })).result, 'superseded');
  }
  await loginWith(b, { serial: 5 });
  b.stop();
  damage('trust.a');
  fs.rmSync(b.stateFile('trust.b'));
  await b.start();
  t.equal(b.pulsed.grantOf(), undefined);
  await t.rejects(b.install(b.bank.revocations()), { code: 'state' });
  await restart(b);
  t.match(await b.login(), {
    result: 'state',
    message: /serials and revocations in .* is damaged\. .*trust reset --all/,
  });
  t.match((await b.control('show')).problem, /is damaged/);
  await b.control('reset', { all: true });
  t.equal((await b.login()).result, 'granted');
});

t.test('a full disk refuses only what would have to be remembered, and a revocation binds regardless', async (t) => {
  const b = await loggedIn(t);
  const freeDisk = fillDisk(t, b);
  t.equal((await b.login()).result, 'granted');
  const full = /cannot write to .*: the disk is full/;
  const list = b.bank.revocations({ tokens: [{ user: 'teller', keyId: keyId(b.sim.key) }] });
  await t.rejects(b.install(list), { code: 'state', message: full });
  t.equal(b.pulsed.grantOf(), undefined);
  b.ports.plug(await b.issue({ user: 'contractor' }));
  t.match(await b.login('contractor'), { result: 'state', message: full });

  freeDisk();
  t.equal((await b.login('contractor')).result, 'granted');
  await restart(b);
  t.equal((await b.login()).result, 'revoked');
});

t.test('a revocation is written once there is room, with nothing to prompt it', async (t) => {
  const b = await bench(t);
  const history = new History(join(b.paths.state, 'other'), b.clock, () => {});
  const lists = [readRevocationList(await b.bank.revocations())];
  const freeDisk = fillDisk(t, b);
  mock.timers.enable({ apis: ['setTimeout'] });
  try {
    t.throws(() => history.setRevocations(lists), { code: 'state' });
    mock.timers.tick(10_000);
    freeDisk();
    mock.timers.tick(10_000);
  } finally {
    mock.timers.reset();
  }
  t.equal(new MemoryFile(join(b.paths.state, 'other')).load().memory.revocations.length, 1);
});

t.test('hearing from the directory while the clock runs ahead does not put off the staleness limit', async (t) => {
  const { root, site } = (await mintBank({ directory: { 'max-staleness': 3600 } })).trust;
  const clock = new FakeClock();
  const workstation = new Workstation(root, site, new History(t.testdir(), clock, () => {}), clock);
  clock.set(1000 * HOUR_MS);
  workstation.heardFromDirectory();
  clock.set(-1000 * HOUR_MS);
  clock.pass(HOUR_MS / 2);
  t.equal(workstation.problem(), undefined);
  clock.pass(HOUR_MS);
  t.equal(workstation.problem()?.code, 'stale');
});

t.test('a clock that jumps forward and is put right leaves no trace', async (t) => {
  const b = await bench(t);
  b.ports.plug(await b.issue({ notAfter: now() + 3600 }));
  b.clock.set(2 * HOUR_MS);
  t.equal((await b.login()).result, 'expired');
  await restart(b);
  b.clock.set(-2 * HOUR_MS);
  t.equal((await b.login()).result, 'granted');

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
  b.stop();
  b.clock.boot = 'second';
  await b.start();
  t.match(await b.login(), { result: 'clock', message: /trust reset --clock/ });
  await b.control('reset', { clock: true });
  t.equal((await b.login()).result, 'granted');
});

t.test('the record: version 1 keeps opening, a later one is left alone, and no damage passes for whole', async (t) => {
  const directory = t.testdir();
  const sample = fs.readFileSync(join(import.meta.dirname, '../../../../test/unit/login/trust-v1.sample'));
  const load = (bytes) => (fs.writeFileSync(join(directory, 'trust.a'), bytes), new MemoryFile(directory).load());
  t.has(load(sample).memory, { serials: [['teller', 5]], synced: 1700000000000 });

  const property = fc.property(
    fc.nat(sample.length - 1),
    fc.integer({ min: 1, max: 255 }),
    fc.boolean(),
    (at, bits, cut) => {
      const spoiled = cut ? sample.subarray(0, at) : sample.map((byte, i) => (i === at ? byte ^ bits : byte));
      try {
        return !load(spoiled);
      } catch (error) {
        return error.code === 'state';
      }
    },
  );
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 200 }));
  const later = `pulse-trust 2 ${createHash('sha256').update('2\n{}').digest('hex')}\n{}`;
  t.throws(() => load(later), { code: 'state', message: /^A newer PULSE wrote/ });
});
