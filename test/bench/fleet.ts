// What following costs a directory server, at two sizes of directory: node dist/test/bench/fleet.js
// The clients are real followers with real signature checks, all in this process, each with its own TLS connection.
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { LdapStore } from '../../token/fleet/ldap.js';
import { account, base, premises, startSlapd } from '../support/directory.js';
import { put, revoking, workstation } from '../support/follower.js';
import { mintBank } from '../support/mint.js';
import { until } from '../support/process.js';

const SIZES = [200, 10_000];
const CLIENTS = 200;
const REST_MS = 20_000;
const REVOCATIONS = 5;

const sum = (numbers: number[]) => numbers.reduce((a, b) => a + b, 0);

/** Processor time in microseconds, and bytes written, over all of a process's threads. */
function usage(pid: number) {
  const threads = readdirSync(`/proc/${pid}/task`);
  const cpu = sum(threads.map((id) => parseInt(readFileSync(`/proc/${pid}/task/${id}/schedstat`, 'utf8')))) / 1000;
  return { cpu, sent: Number(/wchar: (\d+)/.exec(readFileSync(`/proc/${pid}/io`, 'utf8'))[1]) };
}

async function timed(work: () => Promise<unknown>) {
  const start = performance.now();
  await work();
  return Math.round(performance.now() - start);
}

async function measure(size: number) {
  const undo: (() => unknown)[] = [];
  const owner = { teardown: (step) => undo.unshift(step) };
  try {
    const [bank, place] = [await mintBank(), await premises(owner)];
    const server = await startSlapd(owner, place);
    const directory = { urls: [server.url], base, ca: place.ca, poll: undefined };
    const store = new LdapStore(server.url, directory, account);
    owner.teardown(() => store.close());
    const policies = await Promise.all(Array.from({ length: size }, (_, n) => bank.policy({ user: `user${n}` })));
    const publishAll = await timed(() => put(store, bank, bank.signedSite, ...policies));

    const clients = Array.from({ length: CLIENTS }, (_, n) => workstation(owner, bank, directory, [`user${n}`]));
    const total = (what: 'looks' | 'offers') => sum(clients.map((client) => client[what]));
    const settle = () => Promise.all(clients.map((client) => client.current()));
    await settle();

    const [before, looksBefore] = [usage(server.pid), total('looks')];
    await sleep(REST_MS);
    const [after, looks] = [usage(server.pid), total('looks') - looksBefore];

    let offers = total('offers');
    const publishOne = await timed(() => put(store, bank, bank.policy({ user: 'user7', serial: 2 })));
    await settle();
    const forPolicy = total('offers') - offers;

    offers = total('offers');
    const delays: number[] = [];
    for (let n = 1; n <= REVOCATIONS; n++) {
      const leavers = Array.from({ length: n }, (_, leaver) => `leaver${leaver}`);
      const everyoneKnows = () => clients.every((client) => client.revoked().length === n);
      const revoke = () =>
        put(store, bank, revoking(bank, n, leavers)).then(() => until('every client', everyoneKnows));
      delays.push(await timed(revoke));
    }

    return {
      'looks a second': Math.round((looks * 1000) / REST_MS),
      'server CPU for a look, µs': Math.round((after.cpu - before.cpu) / looks),
      'bytes sent for a look': Math.round((after.sent - before.sent) / looks),
      'objects fetched for a new policy': forPolicy,
      'objects fetched for a revocation': (total('offers') - offers) / REVOCATIONS,
      'slowest revocation to every client, ms': Math.max(...delays),
      'publishing one policy, ms': publishOne,
      'publishing all, ms': publishAll,
    };
  } finally {
    for (const step of undo) await step();
  }
}

const table = {};
for (const size of SIZES) {
  for (const [row, value] of Object.entries(await measure(size))) (table[row] ??= {})[`${size} users`] = value;
}
console.table(table);
