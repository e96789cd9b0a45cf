import fc from 'fast-check';
import t from 'tap';
import { wholeNumber } from '../../../common/arguments.js';
import { errnoOf, messageOf, printable, PulseError, terminalSafeJson, UsageError } from '../../../common/index.js';
import { seeded } from './support.js';

t.test('printable leaves text and escapes what a terminal would obey', async (t) => {
  t.equal(printable('Zoë 附\n\x1b[0m\x9b\u202e\ud800'), 'Zoë 附\\x0a\\x1b[0m\\x9b\\u{202e}\\u{d800}');
});

t.test('terminal-safe JSON parses to the same value, and holds nothing that a terminal would obey', async (t) => {
  t.equal(terminalSafeJson('Zoë\x9b\u202e\u{e0001}'), '"Zoë\\u009b\\u202e\\udb40\\udc01"');
  const character = fc.oneof(
    fc.integer({ min: 0, max: 0xff }),
    fc.integer({ min: 0x2000, max: 0x206f }),
    fc.nat(0x10ffff),
  );
  const texts = fc.array(character).map((codes) => String.fromCodePoint(...codes));
  fc.assert(
    fc.property(texts, (text) => {
      const json = terminalSafeJson(text);
      return JSON.parse(json) === text && printable(json) === json;
    }),
    seeded,
  );
});

t.test('a whole number is plain decimal digits within its bounds', async (t) => {
  const parse = wholeNumber(1, 60);
  t.strictSame(['1', '60', '007'].map(parse), [1, 60, 7]);
  for (const text of ['0', '61', '', ' 5', '5\n', '-1', '+1', '1.0', '1e1', '0x10', '٥']) {
    const refusal = { code: 'commander.invalidArgument', message: 'It must be a whole number from 1 to 60.' };
    t.throws(() => parse(text), refusal, JSON.stringify(text));
  }
});

t.test("an error has its subclass's name, and reports its message and hint safely", async (t) => {
  const error = new UsageError('no "\x1b[2J"', 'try again');
  t.ok(error instanceof PulseError);
  t.strictSame([error.name, error.code], ['UsageError', 'usage']);
  t.strictSame(error.report('pulsectl'), ['pulsectl: no "\\x1b[2J"', '  try again']);
});

t.test('a message and a code are taken from whatever was thrown', async (t) => {
  const refused = Object.assign(new Error('refused'), { code: 'ECONNREFUSED' });
  t.strictSame([refused, new AggregateError([refused]), 'text'].map(messageOf), ['refused', 'refused', 'text']);
  t.strictSame([refused, 'text', null].map(errnoOf), ['ECONNREFUSED', undefined, undefined]);
});
