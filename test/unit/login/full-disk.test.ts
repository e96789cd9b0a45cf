import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { mock } from 'node:test';
import t from 'tap';
import { keyId, readRevocationList } from '../../../policy-schema/index.js';
import { History } from '../../../token/login/store/trust-store.js';
import { MemoryFile, RESERVE_BYTES } from '../../../token/login/store/trust-file.js';
import { mintBank } from '../../support/mint.js';
import { until } from '../../support/process.js';
import { loggedIn } from './bench.js';
import { diskUnder } from './disk.js';
import { FakeClock } from './fakes.js';

const full = /cannot write to .*: the disk is full/;

/** The teller is logged in, and the contractor has never been. */
async function branch(t) {
  const b = await loggedIn(t);
  b.ports.plug(await b.issue({ user: 'contractor' }));
  const revoking = (changes = {}) =>
    b.bank.revocations({ tokens: [{ user: 'teller', keyId: keyId(b.sim.key) }], ...changes });
  const results = async () => [(await b.login()).result, (await b.login('contractor')).result];
  return Object.assign(b, { disk: diskUnder(t, b.paths.state), revoking, results });
}

t.test('a full disk takes revocations and serials into the room that was reserved', async (t) => {
  const b = await branch(t);
  b.disk('full');
  t.same(await b.install(b.revoking()), { type: 'revocations', changed: true });
  t.same(await b.results(), ['revoked', 'granted']);
  await b.reboot();
  t.has((await b.control('show')).serials, [{ user: 'teller' }, { user: 'contractor', serial: 1 }]);
  t.same(await b.results(), ['revoked', 'granted']);
});

t.test('a login that is refused for want of room blocks no other', async (t) => {
  const b = await branch(t);
  b.disk('copy-on-write');
  t.match(await b.login('contractor'), { result: 'state', message: full });
  t.same(await b.results(), ['granted', 'state']);
  await b.restart();
  t.same(await b.results(), ['granted', 'state']);
  b.disk('sound');
  t.same(await b.results(), ['granted', 'granted']);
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
    const b = await branch(t);
    t.same(await b.results(), ['granted', 'granted']);
    const list = await b.revoking({ serial: 5, ...entries });
    b.disk(condition);
    await t.rejects(b.install(list), { code: 'state', message: full });
    t.equal(b.pulsed.grantOf(), undefined);
    await b.restart();
    t.same(await b.results(), ['revoked', 'granted']);

    await b.reboot();
    t.match(await b.login(), { result: 'state', message: /has lost a revocation list/ });
    b.disk('sound');
    await b.install(b.bank.revocations({ serial: 4 }));
    await b.reboot();
    t.same(await b.results(), ['state', 'state'], 'neither room nor an older list makes up for it');
    await b.install(list);
    await b.reboot();
    t.same(await b.results(), ['revoked', 'granted']);
  });
}

t.test('root can give up a lost revocation list', async (t) => {
  const b = await branch(t);
  b.disk('copy-on-write');
  await t.rejects(b.install(b.revoking()), { code: 'state' });
  await b.reboot();
  b.disk('sound');
  t.match((await b.control('show')).problem, /has lost a revocation list/);
  await b.control('reset', { all: true });
  await b.reboot();
  t.same(await b.results(), ['granted', 'granted']);
});

t.test('a revocation outlasts a restart on a disk that takes no change at all', async (t) => {
  const b = await branch(t);
  b.disk('read-only');
  await t.rejects(b.install(b.revoking()), { code: 'state', message: /EROFS/ });
  await b.restart();
  t.equal((await b.login()).result, 'revoked');
});

t.test('writes in place that are cut short, one after another, never spoil the second copy', async (t) => {
  const b = await branch(t);
  await b.install(b.revoking());
  b.disk('torn');
  for (let cuts = 0; cuts < 2; cuts++) {
    await b.reboot();
    t.same(await b.results(), ['revoked', 'state']);
  }
});

t.test('a revocation is written once there is room, with nothing to prompt it', async (t) => {
  const folder = t.testdir();
  const [directory, fallback] = [join(folder, 'state'), join(folder, 'unsaved')];
  const history = await History.open(directory, fallback, new FakeClock(), () => {});
  const disk = diskUnder(t, directory);
  history.revocations = [readRevocationList(await (await mintBank()).revocations())];
  disk('copy-on-write');
  mock.timers.enable({ apis: ['setTimeout'] });
  try {
    await t.rejects(history.flush(), { code: 'state' });
    disk('sound');
    mock.timers.tick(10_000);
  } finally {
    mock.timers.reset();
  }
  const onDisk = async () => (await new MemoryFile(directory, fallback).load()).onDisk.revocations.length;
  t.equal(await until('the write', onDisk), 1);
  await history.close();
});
