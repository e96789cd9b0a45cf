// test.js [checks] [unit] [lab [extended]] [release] [mutation]: runs those kinds of test, or the first three, and ends with one line of totals.
import { mkdirSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { checkout, main } from '../machine/host.js';
import { runInLab } from '../machine/lab.js';
import { slots } from '../machine/locks.js';
import { schedule } from '../runner/schedule.js';
import { runOf, settingsOf, suitesOf, unitAreas } from '../runner/suites.js';
import { tally, type Tally } from '../runner/tally.js';
import { run } from '../support/process.js';

interface Task {
  name: string;
  /** Calls `begin` if it had to wait its turn first. */
  perform(begin: () => void): Promise<Tally & { log: string }>;
}

const logs = join(checkout, 'build/logs');
const ending = (status: number | null) => (status === 0 ? undefined : `it ended with ${status ?? 'a signal'}`);

const checks = ['lint', 'types'].map((name): Task => ({
  name,
  async perform() {
    const { status, stdout, stderr } = await run(['npm', 'run', '--silent', name], { cwd: checkout, seconds: 600 });
    return { passed: status === 0 ? 1 : 0, failures: status === 0 ? [] : [`${ending(status)}`], log: stdout + stderr };
  },
}));

const hostTask = (name: string, script: string[], seconds: number): Task => ({
  name,
  async perform() {
    const command = [process.execPath, ...script];
    const { status, stdout, stderr } = await run(command, { cwd: checkout, seconds });
    return { ...tally(stdout, ending(status)), log: stdout + stderr };
  },
});

const unitTask = (area: string) => hostTask(`unit/${area}`, ['dist/test/bin/suite.js', `unit/${area}`], 400);

const labTask = (suite: string, kernel: string): Task => ({
  name: `lab/${suite} on ${kernel}`,
  async perform(onSlot) {
    const stdout: Buffer[] = [];
    const stderr: Buffer[] = [];
    const output = { stdout: (data: Buffer) => stdout.push(data), stderr: (data: Buffer) => stderr.push(data) };
    const trouble = await runOf(suite)
      .then((settings) => runInLab({ ...settings, kernel, onSlot, ...output }))
      .then(ending, (error) => error.message);
    const log = Buffer.concat([...stdout, ...stderr]).toString();
    return { ...tally(Buffer.concat(stdout).toString(), trouble), log };
  },
});

async function labTasks(all: boolean) {
  const every = await Promise.all(suitesOf('lab').map(async (name) => ({ name, ...(await settingsOf(name)) })));
  const { turns, left } = schedule(every, all);
  const others = left.map(({ suite, kernel }) => `${suite} on ${kernel}`);
  if (others.length > 0) console.log(`make test-all adds the lab suites ${others.join(', ')}`);
  return turns.map(({ suite, kernel }) => labTask(suite, kernel));
}

/** Left to `make test`, so that `npm test` stays under 90 seconds on two cores. */
const SLOW_AREAS = ['browser', 'controls', 'domain', 'models', 'page', 'publishing'];

const total: Tally = { passed: 0, failures: [] };

async function report({ name, perform }: Task) {
  let started = performance.now();
  const { passed, failures, log } = await perform(() => (started = performance.now()));
  const seconds = Math.round((performance.now() - started) / 1000);
  const file = join(logs, `${name.replace(/\W+/g, '-')}.log`);
  writeFileSync(file, log);
  console.log(
    `${failures.length > 0 ? 'FAIL' : 'ok  '} ${name.padEnd(32)} ${`${passed}`.padStart(6)} ok in ${seconds} s`,
  );
  for (const failure of failures.slice(0, 20)) console.log(`  - ${failure}`);
  if (failures.length > 0) console.log(`  The end of ${file}:\n${log.slice(-2500).replace(/^/gm, '  | ')}`);
  total.passed += passed;
  total.failures.push(...failures.map((failure) => `${name}: ${failure.split('\n')[0]}`));
}

async function inParallel(width: number, tasks: Task[]) {
  const queue = tasks.values();
  const work = async () => {
    for (const task of queue) await report(task);
  };
  await Promise.all(Array.from({ length: width }, work));
}

await main(async () => {
  const wanted = (kind: string) => process.argv.length === 2 || process.argv.includes(kind);
  mkdirSync(logs, { recursive: true });
  const areas = unitAreas().filter((area) => wanted('lab') || !SLOW_AREAS.includes(area));
  const onHost = [...(wanted('checks') ? checks : []), ...(wanted('unit') ? areas.map(unitTask) : [])];
  // Making the guest is mostly one process at a time, so the host's tests run beside it.
  await Promise.all([
    // Alone, they get one more than there are processors, because several areas wait on timers.
    inParallel(wanted('lab') ? 1 : availableParallelism() + 1, onHost),
    // One suite more than there are slots is being made ready meanwhile.
    wanted('lab') && inParallel(slots + 1, await labTasks(process.argv.includes('extended'))),
  ]);
  if (process.argv.includes('release')) await report(hostTask('release', ['dist/test/release/main.js'], 600));
  // It takes every processor, and so has the machine to itself.
  if (process.argv.includes('mutation')) await report(hostTask('mutation', ['dist/test/mutation/main.js'], 3600));
  for (const failure of total.failures.slice(0, 50)) console.log(`failed: ${failure}`);
  console.log(`${total.passed} passed, ${total.failures.length} failed`);
  return total.failures.length === 0 ? 0 : 1;
});
