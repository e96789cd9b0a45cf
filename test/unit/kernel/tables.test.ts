import { createHash } from 'node:crypto';
import fc from 'fast-check';
import t from 'tap';
import { STRUCTS } from '../../../kernel/layout.js';
import { PathHash, signature } from '../../../kernel/tables/hash.js';
import { offsetRecords } from '../../../kernel/tables/offsets.js';
import { buildTable } from '../../../kernel/tables/table.js';
import {
  decide,
  formatAddress,
  judgedAddress,
  minuteOfWeek,
  parseAddress,
  parseRange,
  pathOfDrive,
} from '../../../policy-schema/index.js';
import { search, verdictOf } from './reader.js';

const hash = new PathHash(createHash('shake256', { outputLength: 1120 }).update('keys').digest());
const files = { addAliases: (marks) => [...marks], program: (rule) => rule.program };
const origin = { source: 'test', index: 0 };
const open = { mode: 'compatible', timezone: 'UTC', intranet: [], nat64: [], resources: [] };

function tableOf(person) {
  const rules = { settings: open, governed: true, admin: [], granted: [], withoutToken: [], user: [], ...person };
  return buildTable(rules, { tableId: 1000, generation: 1n, hash, files }).bytes;
}

const words = (text) => text.trim().split(/\s+/);
const some = (item, maxLength) => fc.array(item, { minLength: 1, maxLength });
const range = fc.constantFrom(
  ...words(`0.0.0.0/0 0.0.0.0/1 8.0.0.0/6 10.0.0.0/8 10.20.0.0/16 10.20.0.48/28 10.20.0.50 127.0.0.0/8 203.0.113.0/24
    255.255.255.254/31 ::/0 ::/8 ::1 2000::/3 2001:db8::/32 fd00:20::/32 fd00:20::10 ff00::/8`).map(parseRange),
);
const address = fc.constantFrom(
  ...words(`0.0.0.0 0.0.0.1 9.1.1.1 10.1.1.1 10.20.0.10 10.20.0.50 10.20.0.51 10.20.0.64 127.0.0.1 203.0.113.10
    224.0.0.1 255.255.255.255 :: ::1 ::2 ::ffff:10.20.0.50 ::ffff:0.0.0.0 64:ff9b::a14:32 2002:a14:32::1
    2001::f5eb:ffcd 2001:db8::10 2001:db8:64::a14:32 fd00:20::10 fd00:20::11 ff02::1`).map(parseAddress),
);
const path = fc
  .array(fc.constantFrom('a', 'b', 'Überweisungen'), { maxLength: 3 })
  .map((names) => `/${names.join('/')}`);
const drive = fc.constantFrom(
  {},
  ...['0001', '0002'].flatMap((product) =>
    [undefined, 'A', 'a/b'].map((serial) => ({ vendor: '0781', product, serial })),
  ),
);
const pathOrDrive = fc.oneof(path, path, drive.map(pathOfDrive));
const pattern = fc.constantFrom(...words('*.example *.a.example x.a.example *x.a.example x.*.a.example *.in.example'));
const name = fc.constantFrom(...words('a.example x.a.example ax.a.example x.b.a.example x.in.example a.org'));
const protocol = fc.constantFrom('tcp', 'udp', 'icmp');
const common = {
  verdict: fc.constantFrom('allow', 'allow', 'ask', 'deny'),
  program: fc.constantFrom({ path: '/bin/x' }, { path: '/bin/y' }),
};
const networkEvent = fc.constantFrom('connect', 'connect', 'listen');
const fileEvent = fc.constantFrom('read', 'read', 'write', 'exec');
const layer = fc.array(
  fc.oneof(
    fc.record(
      {
        ...common,
        event: networkEvent,
        peers: some(fc.oneof(range, range, fc.constantFrom('internet', 'anywhere'), pattern), 3),
        ports: some(fc.constantFrom({ first: 80, last: 80 }, { first: 0, last: 100 }, { first: 443, last: 65535 }), 2),
        protocols: some(protocol, 2),
      },
      { requiredKeys: ['verdict', 'event', 'peers'] },
    ),
    fc.record(
      { ...common, event: fileEvent, paths: some(pathOrDrive, 2) },
      { requiredKeys: ['verdict', 'event', 'paths'] },
    ),
  ),
  { maxLength: 8 },
);
const person = fc.record({
  settings: fc.record({
    mode: fc.constantFrom('compatible', 'strict'),
    timezone: fc.constant('UTC'),
    intranet: some(range, 2),
    dns: fc.constant({ internal: ['in.example'] }),
    nat64: fc.constant([parseRange('2001:db8:64::/96')]),
    resources: fc.array(fc.record({ name: fc.constant('r'), ranges: some(range, 1), paths: some(pathOrDrive, 1) }), {
      maxLength: 2,
    }),
  }),
  governed: fc.constantFrom(true, true, false),
  admin: layer,
  granted: layer,
  withoutToken: layer,
  user: layer,
  lookUps: fc.array(fc.record({ name, address }), { maxLength: 40, size: 'max' }),
});
const action = fc.oneof(
  fc.record({ event: networkEvent, address, port: fc.constantFrom(22, 80, 443), protocol }),
  fc.record({ event: fileEvent, path, drive }, { requiredKeys: ['event', 'path'] }),
);

function namesOf(target, { lookUps, settings }) {
  const judged = (each) => formatAddress(judgedAddress(each, settings));
  return lookUps.filter((each) => judged(each.address) === judged(target)).map((each) => each.name);
}

t.test('a table gives the verdicts of the reference evaluator', async (t) => {
  const seen = new Set();
  const agrees = (rules, actions, granted) => {
    const table = tableOf(rules);
    const set = { ...rules, token: granted ? rules.granted : rules.withoutToken };
    return actions.every((each) => {
      const names = each.address && namesOf(each.address, rules);
      const { verdict } = decide(set, { ...each, names }, { minute: 0, program: { path: '/bin/x' } });
      seen.add(verdict);
      const first = each.path?.split('/')[1];
      const looked =
        !first ||
        each.drive ||
        table[STRUCTS.header.topNames + signature(first)] & (1 << ['read', 'write', 'exec'].indexOf(each.event));
      return (
        verdictOf(table, hash, each, { granted, program: '/bin/x' }) === verdict && (looked || verdict === 'allow')
      );
    });
  };
  fc.assert(fc.property(person, fc.array(action, { minLength: 30, maxLength: 30 }), fc.boolean(), agrees), {
    seed: 7,
    numRuns: 400,
  });
  t.same([...seen].sort(), ['allow', 'ask', 'deny']);
});

t.test('a tree three pages high finds the edges of every range', async (t) => {
  const host = (index) => ({ family: 4, value: BigInt(0x0a00_0000 + index), length: 32 });
  const peers = Array.from({ length: 9000 }, (_, index) => host(2 * index));
  const table = tableOf({ admin: [{ verdict: 'allow', event: 'connect', peers, origin }] });
  t.equal(table.readUInt32LE(STRUCTS.header.trees + STRUCTS.tree.height), 3);
  const allowed = (index) => search(table, 'ipv4', host(index).value).chains[0] !== 0;
  t.same(
    Array.from({ length: 18_000 }, (_, index) => index).filter((index) => allowed(index) !== (index % 2 === 0)),
    [],
  );
});

t.test('what cannot be encoded is refused with the cause', async (t) => {
  const rule = { verdict: 'deny', event: 'read', paths: ['/a'], origin };
  t.throws(() => tableOf({ user: [{ ...rule, pid: 7 }] }), { code: 'bad-rule', message: /pid 7 has no start time/ });
  t.throws(() => tableOf({ user: [{ ...rule, paths: ['/a'.repeat(65)] }] }), {
    code: 'too-large',
    message: /64 directories/,
  });
  const ports = Array.from({ length: 1100 }, (_, port) => ({ first: port, last: port }));
  const peers = ports.map(({ first }) => ({ family: 4, value: BigInt(first), length: 32 }));
  t.throws(() => tableOf({ user: [{ verdict: 'deny', event: 'connect', peers, ports, origin }] }), {
    code: 'too-large',
    message: /64 MiB/,
  });
});

t.test('the offsets give the wall clock on both sides of every change', async (t) => {
  for (const zone of ['Australia/Adelaide', 'America/St_Johns', 'Africa/Casablanca', 'Asia/Kathmandu', 'UTC']) {
    const records = offsetRecords(zone, Date.parse('2027-01-01'));
    const seconds = [1.8e9, ...records.slice(1).flatMap(({ key }) => [Number(key) - 1, Number(key)])];
    const minuteAt = (second) => {
      const offset = records.findLast(({ key }) => key <= second).chains[0] - 86_400;
      return Math.floor((second + offset + 3 * 86_400) / 60) % (7 * 1440);
    };
    t.same(
      seconds.map(minuteAt),
      seconds.map((second) => minuteOfWeek(new Date(second * 1000), zone)),
      zone,
    );
  }
  t.equal(offsetRecords('Australia/Adelaide', Date.parse('2027-01-01')).length, 31, 'two changes a year');
});
