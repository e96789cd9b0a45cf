import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createConnection } from 'node:net';
import { createInterface } from 'node:readline';
import fc from 'fast-check';
import t from 'tap';
import { connect, LineReader } from '../../../daemon/client/index.js';
import { REQUEST_SCHEMA } from '../../../daemon/client/schema.js';
import { MAX_MESSAGE_BYTES } from '../../../daemon/server/connection.js';
import { METHODS } from '../../../daemon/server/requests.js';
import { MAX_CONNECTIONS_EACH } from '../../../daemon/server/server.js';
import { until } from '../../support/process.js';
import { workstation } from '../../support/pulsed.js';

const HELLO = '{"id":0,"method":"hello","params":{"version":1,"name":"raw"}}\n';

/** Sends the bytes, stops sending, and gives every reply. */
async function exchange(box, bytes, user = 'visitor') {
  box.actAs(box.spawn(user));
  const socket = createConnection(box.socket).end(bytes);
  const replies = [];
  for await (const line of createInterface(socket)) replies.push(JSON.parse(line));
  socket.destroy();
  return replies;
}

t.test("the published schema is the definition's, and has exactly the methods that pulsed has", async (t) => {
  const schema = JSON.parse(
    readFileSync(new URL('../../../../daemon/client/protocol.schema.json', import.meta.url), 'utf8'),
  );
  t.strictSame(schema, JSON.parse(JSON.stringify(REQUEST_SCHEMA)), 'if not, run "npm run schema"');
  t.strictSame(schema.properties.method.enum.toSorted(), ['hello', ...Object.keys(METHODS)].sort());
});

t.test('each fault has its code', async (t) => {
  const box = await workstation(t);
  const faults = [
    ['nonsense\n', null, 'malformed', /JSON/],
    ['null\n', null, 'malformed', /"id"/],
    ['{"id":1.5,"method":"status"}\n', null, 'malformed', /"id"/],
    ['x'.repeat(MAX_MESSAGE_BYTES + 1), null, 'limit', /at most 262144 bytes/],
    ['{"id":1,"method":"status"}\n', 1, 'invalid', /must be "hello"/],
    [HELLO.replace('"version":1', '"version":2'), 0, 'version', /version 1 of the protocol, not 2/],
    [HELLO + HELLO, 0, 'invalid', /only once/],
    [`${HELLO}{"id":1,"method":"constructor"}\n`, 1, 'unknown-method', /constructor/],
    [`${HELLO}{"id":1,"method":"status","params":{"usr":"x"}}\n`, 1, 'invalid', /unknown key "usr"/],
    [`${HELLO}{"id":1,"method":"launch"}\n`, 1, 'invalid', /params/],
    [`${HELLO}{"id":1,"method":"status","params":${'['.repeat(50_000)}${']'.repeat(50_000)}}\n`, 1, 'limit', /nest/],
  ];
  for (const [bytes, id, code, message] of faults) {
    t.match((await exchange(box, bytes)).at(-1), { id, error: { code, message } }, `${code} ${message}`);
  }
  t.match(await exchange(box, `${HELLO}\r\n{"id":1,"method":"site.get"}\r\n`), [
    { id: 0 },
    { id: 1, result: { serial: 1 } },
  ]);
});

t.test('no request, however made up, is an internal error or goes unanswered', async (t) => {
  const box = await workstation(t);
  const word = fc.constantFrom(
    'connect',
    'read',
    'internet',
    '/a',
    '~',
    '10.0.0.0/8',
    'teller',
    'all',
    'allow',
    '__proto__',
    101,
    1,
    true,
  );
  const value = fc.oneof({ weight: 5, arbitrary: word }, { weight: 1, arbitrary: fc.jsonValue({ maxDepth: 2 }) });
  const keyed = (keys, values) => fc.dictionary(fc.constantFrom(...keys), values, { maxKeys: 3 });
  const rule = keyed(
    ['allow', 'deny', 'ask', 'to', 'paths', 'pid', 'children', 'user', 'when', 'program', 'ports'],
    value,
  );
  const request = fc.oneof(
    fc.record({
      method: fc.constantFrom(...Object.keys(METHODS).filter((method) => method !== 'unload')),
      params: keyed(
        ['user', 'name', 'pid', 'id', 'scope', 'verdict', 'kinds', 'signed', 'family', 'limit', 'reason'],
        value,
      ),
    }),
    fc.record({
      method: fc.constant('rules.set'),
      params: fc.record({ name: fc.string(), rules: fc.array(rule, { maxLength: 1 }) }),
    }),
    fc.record({ method: value, params: value }),
  );
  for (const user of ['teller', 'root']) {
    const requests = fc.sample(request, { seed: 1, numRuns: 600 });
    const lines = requests.map((each, index) => `${JSON.stringify({ id: index + 1, ...each })}\n`);
    const replies = (await exchange(box, HELLO + lines.join(''), user)).filter((reply) => 'id' in reply);
    t.equal(replies.length, requests.length + 1);
    t.strictSame(
      replies.filter(({ error }) => error?.code === 'internal'),
      [],
    );
    t.ok(replies.filter((reply) => 'result' in reply).length > 20, 'some were valid');
  }
  for (const bytes of fc.sample(fc.uint8Array({ minLength: 8 }), { seed: 1, numRuns: 20 })) {
    t.match(await exchange(box, Buffer.from([...bytes, 10])), [{ error: { code: 'malformed' } }]);
  }
  t.strictSame(box.logged, []);
});

t.test('no run of well-formed requests is an internal error, or frees a governed user', async (t) => {
  const box = await workstation(t);
  const pick = fc.constantFrom;
  const victim = box.spawn('contractor');
  const pid = pick(box.spawn('teller'), box.spawn('teller'), box.spawn('visitor'), victim, 1, 4_000_000);
  const user = pick('teller', 'teller', '1001', 'visitor', 'root', 'ghost', '4294967295', '-x', '__proto__');
  const name = pick('a', 'b', '__proto__', '../x', '\n');
  const object = fc.oneof(
    fc.record({ event: pick('connect'), to: pick('anywhere', 'hr-server', '::ffff:0:0/96', 'a.example', 'nowhere') }),
    fc.record({ event: pick('read', 'write', 'exec'), paths: pick('/', '~', 'hr-share', '/a\n', 'a/b') }),
    fc.record({ event: pick('socket'), family: pick('packet', 'unix') }),
  );
  const subject = fc.oneof(
    { weight: 3, arbitrary: fc.constant({}) },
    fc.record({ pid, children: fc.boolean() }),
    fc.record({ user: pick('teller', 'visitor', 'ghost') }),
    fc.record({ program: pick('/usr/bin/curl', '~/x'), when: pick({ days: 'mon' }, { hours: '22:00-06:00' }) }),
  );
  const rule = fc
    .tuple(pick('allow', 'ask', 'deny'), object, subject)
    .map(([verdict, { event, ...what }, who]) => ({ [verdict]: event, ...what, ...who }));
  const rules = fc.array(rule, { maxLength: 2 });
  const filter = { user, kinds: fc.subarray(['allow', 'deny', 'dropped']), family: pid };
  const some = (required, optional = {}) =>
    fc.record({ ...required, ...optional }, { requiredKeys: Object.keys(required) });
  const expires = pick('2100-01-01T00:00:00Z', '2100-01-01T00:00:00Z', '2001-01-01', 'never');
  const params = {
    status: some({}, { user }),
    why: some({}, { user }),
    person: some({ user }),
    'site.get': some({}),
    'rules.set': some({ name, rules }, { lifetime: pick('connection', 'boot') }),
    'rules.remove': some({}, { name }),
    'rules.list': some({}),
    launch: some({ pid, rules }, { bounds: rules, name, confined: fc.boolean() }),
    'questions.listen': some({ scope: pick('own', 'all') }),
    'answers.list': some({}),
    'answers.forget': some({}, { id: fc.nat(2) }),
    'events.subscribe': some({}, filter),
    'events.list': some({}, { ...filter, limit: fc.nat(3) }),
    'events.report': some({ kind: pick('login', 'notice'), message: name }, { user }),
    'grants.set': some({ user, policy: some({ name, rules }), serial: fc.nat(), signer: name, expires }),
    'grants.renew': some({ user }),
    'grants.end': some({ user, reason: name }),
    'grants.list': some({}),
    standing: some({ pid }),
    'trial.set': some({ user, minutes: pick(0, 1) }),
  };
  const request = fc.oneof(
    ...Object.entries(params).map(([method, each]) => some({ method: pick(method), params: each })),
  );
  const succeeded = new Set();
  for (const [seed, caller] of ['teller', 'root', 'visitor', 'contractor'].entries()) {
    await box.kernel.attempt(box.spawn(caller), '10.20.0.50:80');
    const requests = fc.sample(request, {
      seed,
      numRuns: Number(process.env.FUZZ_RUNS ?? (caller === 'root' ? 400 : 100)),
    });
    const lines = requests.map((each, index) => `${JSON.stringify({ id: index + 1, ...each })}\n`);
    // In batches, since ends and renewals overtake all the grants that are sent with them.
    const replies = [];
    for (let at = 0; at < lines.length; at += 20) {
      const batch = await exchange(box, HELLO + lines.slice(at, at + 20).join(''), caller);
      replies.push(...batch.filter(({ id }) => id > 0));
    }
    t.equal(replies.length, requests.length);
    const faults = replies.filter(({ error }) => error?.code === 'internal' || /^params/.test(error?.message));
    t.strictSame(faults, [], `${caller}: each passes the schema, and none is an internal error`);
    for (const { id, error } of replies) if (!error) succeeded.add(requests[id - 1].method);
    // Root's rules may allow this, and are cleared. Nobody else's may.
    if (caller === 'root') await (await box.plugin('root')).call('rules.remove', {});
    t.equal(box.kernel.judge(box.spawn('contractor'), '10.20.0.50:80').verdict, 'deny');
  }
  t.strictSame([...succeeded].sort(), Object.keys(params).sort(), 'every method got as far as a result');
  await box.restart();
  t.strictSame(box.logged, []);
});

t.test('lines come out the same however the bytes arrive', async (t) => {
  const lines = fc.array(fc.string({ unit: 'grapheme' }));
  const property = fc.property(lines, fc.integer({ min: 1, max: 9 }), (sent, size) => {
    const [bytes, reader, got] = [Buffer.from(sent.map((line) => `${line}\n`).join('')), new LineReader(1000), []];
    for (let at = 0; at < bytes.length; at += size) got.push(...reader.read(bytes.subarray(at, at + size)));
    return JSON.stringify(got) === JSON.stringify(sent);
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1 }));
});

t.test('a plug-in that floods and never reads holds up nobody', async (t) => {
  const box = await workstation(t);
  box.actAs(box.spawn('visitor'));
  const flood = createConnection(box.socket);
  t.teardown(() => flood.destroy());
  flood.on('error', () => {}).write(HELLO + '{"id":1,"method":"site.get"}\n'.repeat(200_000));
  await once(flood, 'readable');
  for (let index = 1; index < MAX_CONNECTIONS_EACH; index++) await box.plugin('visitor');
  await t.rejects(box.plugin('visitor'), { code: 'limit', message: /32 connections/ });
  t.match(await box.grant('teller', []), { user: 'teller' });
  await t.resolves((await box.plugin('teller')).setRules('x', []));
  t.ok(flood.writableLength > 0, 'pulsed stopped reading the flood');
});

t.test('the client comes back after a restart, with its rules, questions and events', async (t) => {
  const box = await workstation(t);
  const [client, pid, events] = [await box.plugin('visitor', { reconnect: true }), box.spawn('visitor'), []];
  await client.setRules('x', [
    { ask: 'read', paths: '/a' },
    { deny: 'read', paths: '/b' },
  ]);
  await client.onQuestion(() => 'allow');
  await client.onEvent((event) => events.push(event), { kinds: ['deny'] });
  await Promise.all([box.stop(), once(client, 'disconnect')]);
  const patient = client.call('rules.list', {});
  await box.start();
  t.equal(box.kernel.judge(pid, '/b').verdict, 'deny', 'the rules never left');
  t.equal((await patient).length, 1, 'and are not doubled');
  t.equal(await box.kernel.attempt(pid, '/a'), true);
  t.equal(await box.kernel.attempt(pid, '/b'), false);
  t.match(await until('the event', () => events[0]), { target: '/b' });

  await client.onQuestion(() => Promise.reject(new Error('broken handler')));
  const warned = once(client, 'warning');
  t.equal(await box.kernel.attempt(pid, '/a'), false, 'a handler that throws denies');
  t.match(await warned, [{ message: 'broken handler' }]);
  client.close();
  await until('the rules to go', () => box.kernel.judge(pid, '/b').verdict === 'allow');
});

t.test('with pulsed down the client says so, or waits if told to', async (t) => {
  const box = await workstation(t);
  box.actAs(box.spawn('root'));
  await t.rejects(box.start(), { message: /another pulsed/ });
  await box.stop();
  await t.rejects(connect({ name: 'x', socket: box.socket }), {
    code: 'unavailable',
    message: /systemctl start pulsed/,
  });
  const waiting = box.plugin('root', { wait: true });
  await box.start();
  t.equal((await waiting).administrator, true);
});
