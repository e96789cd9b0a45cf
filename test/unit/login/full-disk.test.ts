import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { mock } from 'node:test';
import t from 'tap';
import { keyId, readRevocationList } from '../../../policy-schema/index.js';
import { TrustStore } from '../../../token/login/store/trust-store.js';
import { RESERVE_BYTES, TrustFile } from '../../../token/login/store/trust-file.js';
import { mintBank } from '../../support/mint.js';
import { until } from '../../support/process.js';
import { loggedIn } from './workstation.js';
import { diskUnder } from './disk.js';
import { FakeClock } from './fakes.js';

const full = /cannot write to .*: the disk is full/;

/** The teller is logged in, and the contractor has never been. */
async function withFaultyDisk(t) {
  const workstation = await loggedIn(t);
  workstation.ports.plug(await workstation.issue({ user: 'contractor' }));
  const revoking = (changes = {}) =>
    workstation.bank.revocations({ tokens: [{ user: 'teller', keyId: keyId(workstation.sim.key) }], ...changes });
  const results = async () => [(await workstation.login()).result, (await workstation.login('contractor')).result];
  return Object.assign(workstation, { disk: diskUnder(t, workstation.paths.state), revoking, results });
}

t.test('on a full disk, revocations and serials are stored in the reserved space', async (t) => {
  const workstation = await withFaultyDisk(t);
  workstation.disk('full');
  t.same(await workstation.install(workstation.revoking()), { type: 'revocations', changed: true });
  t.same(await workstation.results(), ['revoked', 'granted']);
  await workstation.reboot();
  t.has((await workstation.control('show')).serials, [{ user: 'teller' }, { user: 'contractor', serial: 1 }]);
  t.same(await workstation.results(), ['revoked', 'granted']);
});

t.test('a login that is refused for lack of disk space blocks no other', async (t) => {
  const workstation = await withFaultyDisk(t);
  workstation.disk('copy-on-write');
  t.match(await workstation.login('contractor'), { result: 'state', message: full });
  t.same(await workstation.results(), ['granted', 'state']);
  await workstation.restart();
  t.same(await workstation.results(), ['granted', 'state']);
  workstation.disk('sound');
  t.same(await workstation.results(), ['granted', 'granted']);
});

const overflows = {
  'a disk that cannot overwrite': ['copy-on-write', {}],
  'a list that is larger than the reserve': [
    'full',
    { officers: Array.from({ length: RESERVE_BYTES / 16 }, () => randomBytes(16).toString('hex')) },
  ],
} as const;
for (const [name, [condition, entries]] of Object.entries(overflows)) {
  t.test(`with ${name}, a revocation outlasts a restart, and a reboot stops logins until it is back`, async (t) => {
    const workstation = await withFaultyDisk(t);
    t.same(await workstation.results(), ['granted', 'granted']);
    const list = await workstation.revoking({ serial: 5, ...entries });
    workstation.disk(condition);
    await t.rejects(workstation.install(list), { code: 'state', message: full });
    t.equal(workstation.pulsed.grantOf(), undefined);
    await workstation.restart();
    t.same(await workstation.results(), ['revoked', 'granted']);

    await workstation.reboot();
    t.match(await workstation.login(), { result: 'state', message: /has lost a revocation list/ });
    workstation.disk('sound');
    await workstation.install(workstation.bank.revocations({ serial: 4 }));
    await workstation.reboot();
    t.same(await workstation.results(), ['state', 'state'], 'neither room nor an older list makes up for it');
    await workstation.install(list);
    await workstation.reboot();
    t.same(await workstation.results(), ['revoked', 'granted']);
  });
}

t.test('root can reset the store after a revocation list was lost', async (t) => {
  const workstation = await withFaultyDisk(t);
  workstation.disk('copy-on-write');
  await t.rejects(workstation.install(workstation.revoking()), { code: 'state' });
  await workstation.reboot();
  workstation.disk('sound');
  t.match((await workstation.control('show')).problem, /has lost a revocation list/);
  await workstation.control('reset', { all: true });
  await workstation.reboot();
  t.same(await workstation.results(), ['granted', 'granted']);
});

t.test('a revocation outlasts a restart on a disk that takes no change at all', async (t) => {
  const workstation = await withFaultyDisk(t);
  workstation.disk('read-only');
  await t.rejects(workstation.install(workstation.revoking()), { code: 'state', message: /EROFS/ });
  await workstation.restart();
  t.equal((await workstation.login()).result, 'revoked');
});

t.test('writes in place that are cut short, one after another, never spoil the second copy', async (t) => {
  const workstation = await withFaultyDisk(t);
  await workstation.install(workstation.revoking());
  workstation.disk('torn');
  for (let cuts = 0; cuts < 2; cuts++) {
    await workstation.reboot();
    t.same(await workstation.results(), ['revoked', 'state']);
  }
});

t.test('a revocation is written once there is room, with nothing to prompt it', async (t) => {
  const folder = t.testdir();
  const [directory, fallback] = [join(folder, 'state'), join(folder, 'unsaved')];
  const store = await TrustStore.open(directory, fallback, new FakeClock(), () => {});
  const disk = diskUnder(t, directory);
  store.revocations = [readRevocationList(await (await mintBank()).revocations())];
  disk('copy-on-write');
  mock.timers.enable({ apis: ['setTimeout'] });
  try {
    await t.rejects(store.flush(), { code: 'state' });
    disk('sound');
    mock.timers.tick(10_000);
  } finally {
    mock.timers.reset();
  }
  const onDisk = async () => (await new TrustFile(directory, fallback).load()).onDisk.revocations.length;
  t.equal(await until('the write', onDisk), 1);
  await store.close();
});
