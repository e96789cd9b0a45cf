import fc from 'fast-check';
import t from 'tap';
import { startWorkstation, ROOT } from './workstation.js';

t.test('fuzz: no well-formed request earns a grant without a token', async (t) => {
  const workstation = await startWorkstation(t, {}, { plugInTimeoutMs: 1 });
  const text = fc.oneof(fc.string({ unit: 'grapheme' }), fc.constantFrom('__proto__', '-x', '../a', 'a'.repeat(300)));
  const mostly = (...usual) => fc.oneof({ weight: 3, arbitrary: fc.constantFrom(...usual) }, text);
  const rest = [mostly('login', 'sudo'), mostly('', '', 'far.example'), mostly('', '0', '1001', '1005', '4294967296')];
  const fields = fc.oneof(
    {
      weight: 4,
      arbitrary: fc.tuple(fc.constantFrom('authenticate', 'session'), mostly('teller', 'visitor', 'root', ''), ...rest),
    },
    fc.tuple(fc.constant('suggest'), fc.constant(''), ...rest),
    fc.tuple(fc.constant('logout'), text),
  );
  const callers = fc.constantFrom(0, 0, 1001, 1005);
  const runs = { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 150) };

  const outcomes = new Set();
  for (const [words, uid] of fc.sample(fc.tuple(fields, callers), runs)) {
    const [kind, code] = await workstation.call(`${['pulse-login 1', ...words].join('\t')}\n`, { as: { ...ROOT, uid } })
      .outcome;
    outcomes.add(kind === 'refused' ? code : kind);
  }
  t.strictSame(
    ['granted', 'internal', 'bad-request'].filter((outcome) => outcomes.has(outcome)),
    [],
  );
  t.strictSame(
    ['done', 'free', 'nameless', 'no-token'].filter((outcome) => !outcomes.has(outcome)),
    [],
    'the requests got as far as each of these',
  );
  workstation.ports.plug(await workstation.issue());
  t.equal((await workstation.login()).result, 'granted');
});
