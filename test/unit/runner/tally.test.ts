import t from 'tap';
import { tally } from '../../runner/tally.js';

const subtest = (body: string, verdict = 'ok') =>
  `# Subtest: a\n${body.replace(/^/gm, '    ')}\n${verdict} 1 - a\n1..1\n`;

t.test('the totals count assertions, and every way of not passing fails', async (t) => {
  const cases: [string, string | undefined, number, string[]][] = [
    [subtest('ok 1 - x\nok 2 - y\n1..2'), undefined, 2, []],
    [subtest('ok 1 - x\nnot ok 2 - y\n1..2', 'not ok'), 'it ended with 1', 1, ['a > y']],
    [subtest('ok 1 - x # SKIP\n1..1'), undefined, 0, ['a > x: skipped']],
    [subtest('not ok 1 - x # todo\n1..1'), undefined, 0, ['a > x: skipped']],
    [subtest('1..0'), undefined, 0, ['a: asserts nothing']],
    ['ok 1 - x\n', undefined, 1, ['the tests stopped before their end']],
    ['ok 1 - x\n1..2\n', undefined, 1, ['the tests stopped before their end']],
    ['ok 1 - x\n1..1\n', 'it ended with a signal', 1, ['it ended with a signal']],
    ['', undefined, 0, ['no test ran']],
  ];
  for (const [tap, trouble, passed, failures] of cases) {
    t.strictSame(tally(`TAP version 14\n${tap}`, trouble), { passed, failures }, failures[0] ?? 'a clean run');
  }
});
