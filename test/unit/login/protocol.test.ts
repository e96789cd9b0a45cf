import fc from 'fast-check';
import t from 'tap';
import { encode, MAX_LINE_BYTES, parseRequest } from '../../../token/login/pam-protocol.js';
import { until } from '../../support/process.js';
import { startWorkstation, ROOT } from './workstation.js';

const runs = (numRuns) => ({ seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? numRuns) });
const anyText = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc.string({ unit: 'binary-ascii', maxLength: 3000, size: 'max' }),
);
const plainText = fc.string({ unit: 'grapheme' });

t.test('requests of version 1 keep their meaning', async (t) => {
  const login = { version: 1, verb: 'authenticate', user: 'teller', service: 'login', remoteHost: '', uid: '1001' };
  t.same(parseRequest('pulse-login 1\tauthenticate\tteller\tlogin\t\t1001'), login);
  t.same(parseRequest('pulse-login 1\tlogout\tabc'), { verb: 'logout', ticket: 'abc' });
  const property = fc.property(plainText, plainText, (user, service) => {
    const request = parseRequest(['pulse-login 1', 'session', user, service, '', ''].join('\t'));
    return request.user === user && request.service === service;
  });
  t.doesNotThrow(() => fc.assert(property, runs(200)));
});

t.test('whatever the text, a message is one line that the module can take', async (t) => {
  const decoder = new TextDecoder('utf-8', { fatal: true });
  const property = fc.property(anyText, fc.nat(600), (text, wide) => {
    const line = encode(['info', 'é'.repeat(wide) + text]);
    return line.length <= MAX_LINE_BYTES + 1 && /^info\t\P{Cc}*\n$/u.test(decoder.decode(line));
  });
  t.doesNotThrow(() => fc.assert(property, runs(200)));
});

t.test('a bad request is refused as one', async (t) => {
  const workstation = await startWorkstation(t);
  const good = 'pulse-login 1\tauthenticate\tteller\tlogin\t\t\n';
  const bad = [
    '\n',
    good.replace('1', '3'),
    good.replace('authenticate', 'seat'),
    good.replace('login\t', 'login'),
    good.replace('teller', 'tel\0ler'),
  ];
  for (const line of [...bad, 'x'.repeat(100_000), `${good}answer\t1234\n`]) {
    t.has(await workstation.call(line).outcome, ['refused', 'bad-request'], JSON.stringify(line.slice(0, 60)));
  }
});

t.test('fuzz: no stream of bytes earns a grant without a token, or stops the next login', async (t) => {
  const workstation = await startWorkstation(t, {}, { plugInTimeoutMs: 1 });
  const verb = fc.constantFrom('authenticate', 'suggest', 'session', 'seat', 'opened', 'logout', 'answer', '__proto__');
  const field = fc.oneof(fc.constantFrom('teller', 'constructor', ''), anyText);
  const request = fc
    .tuple(fc.constantFrom(1, 2), verb, fc.array(field, { minLength: 1, maxLength: 5 }))
    .map(([version, first, rest]) => [`pulse-login ${version}`, first, ...rest].join('\t'));
  const stream = fc.array(fc.oneof(request, request, fc.uint8Array()), { minLength: 1, maxLength: 2 });
  const property = fc.asyncProperty(stream, async (parts) => {
    const [kind, code] = await workstation.call(
      Buffer.concat(parts.flatMap((part) => [Buffer.from(part), Buffer.of(10)])),
    ).outcome;
    return kind !== 'granted' && code !== 'internal';
  });
  await t.resolves(fc.assert(property, runs(200)));
  t.notMatch(workstation.pulsed.events.map(({ message }) => message).join(''), /\p{Cc}/u);
  workstation.ports.plug(await workstation.issue());
  t.equal((await workstation.login()).result, 'granted');
});

t.test("one user's connections are limited, and block no other user", async (t) => {
  const workstation = await startWorkstation(t);
  const as = { ...ROOT, uid: 1001 };
  const waiting = Array.from({ length: 8 }, () => workstation.begin('teller', { as }));
  await until('all to wait', () => waiting.every(({ told }) => told().length > 0));
  t.equal((await workstation.login('teller', { as })).result, 'too-many');
  t.equal((await workstation.login('visitor')).result, 'free');
  for (const { socket } of waiting) socket.destroy();
});

t.test('the warm-up at start-up goes through, and leaves no trace', async (t) => {
  let callers = 0;
  const workstation = await startWorkstation(t, {}, { peerCredentials: async () => (callers++, ROOT) });
  const trace = () =>
    structuredClone([workstation.log, workstation.pulsed.events, workstation.pulsed.grantOf('holder')]);
  const before = trace();
  await workstation.warmUp();
  t.same([callers, trace()], [1, before]);
});
