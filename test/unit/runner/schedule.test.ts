import t from 'tap';
import { schedule, type Turn } from '../../runner/schedule.js';

const suites = [
  { name: 'brief', kernels: ['6.1'], minutes: 1 },
  { name: 'slow', kernels: ['6.1'], minutes: 9, extended: true },
  { name: 'login', kernels: ['newest'], minutes: 3 },
  { name: 'kernel', kernels: ['6.1', '6.12', 'newest'], minutes: 2, bare: true },
];
const named = (turns: Turn[]) => turns.map(({ suite, kernel }) => `${suite} ${kernel}`);

t.test('make test-all runs every suite on each of its kernels, and starts on the bank at once', async (t) => {
  const { turns, left } = schedule(suites, true);
  t.strictSame(named(turns), ['brief 6.1', 'kernel 6.1', 'kernel 6.12', 'kernel newest', 'slow 6.1', 'login newest']);
  t.strictSame(left, []);
});

t.test('make test names all that it leaves out', async (t) => {
  const { turns, left } = schedule(suites, false);
  t.strictSame(named(turns), ['brief 6.1', 'kernel 6.1', 'kernel newest', 'login newest']);
  t.strictSame(named(left), ['kernel 6.12', 'slow 6.1']);
});
