import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createConnection } from 'node:net';
import { createInterface } from 'node:readline';
import fc from 'fast-check';
import t from 'tap';
import { connect, LineReader } from '../../../daemon/client/index.js';
import { MAX_MESSAGE_BYTES } from '../../../daemon/server/connection.js';
import { METHODS } from '../../../daemon/server/methods.js';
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

t.test('the schema has exactly the methods that pulsed has', async (t) => {
  const schema = JSON.parse(
    readFileSync(new URL('../../../../daemon/client/protocol.schema.json', import.meta.url), 'utf8'),
  );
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
    const requests = fc.sample(request, { seed: 1, numRuns: 1200 });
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
