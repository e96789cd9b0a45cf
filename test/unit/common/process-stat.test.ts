import { deepStrictEqual } from 'node:assert';
import { spawnSync } from 'node:child_process';
import fc from 'fast-check';
import t from 'tap';
import { parseProcessStat, readProcessStat } from '../../../common/process-stat.js';
import { seeded } from './support.js';

/** A line as proc(5) describes it, in which each field that is not given holds its own number. */
function statLine(name: string, state: string, started: number) {
  const numbers = Array.from({ length: 49 }, (_, index) => index + 4);
  return `1234 (${name}) ${state} ${numbers.map((field) => (field === 22 ? started : field)).join(' ')}\n`;
}

t.test('no name that a process gives itself changes its state or its start time', async (t) => {
  const name = fc.array(fc.constantFrom(')', '(', ' ', '\n', ') Z ', '1', 'é')).map((parts) => parts.join(''));
  const property = fc.property(name, fc.constantFrom(...'RSDZTtXI'), fc.maxSafeNat(), (name, state, started) => {
    deepStrictEqual(parseProcessStat(statLine(name, state, started)), { state, started });
  });
  t.doesNotThrow(() => fc.assert(property, seeded));
});

t.test("the kernel's own file is read, whatever the process is called", async (t) => {
  const { title, pid, ppid } = process;
  const { started } = readProcessStat(pid);
  t.ok(started > 0 && started >= readProcessStat(ppid).started, 'it started no earlier than its parent');
  t.teardown(() => void (process.title = title));
  process.title = 'a) Z (b';
  t.strictSame(readProcessStat(pid), { state: 'R', started });
});

t.test('a process that has exited is an error', async (t) => {
  t.throws(() => readProcessStat(spawnSync('true').pid), { code: 'ENOENT' });
});
