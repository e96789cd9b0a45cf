// main.js [WORD]: changes the code that decides what an officer may sign, one piece at a time, and prints as TAP whether
// the unit tests noticed. With WORD, only in the files whose paths contain it.
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { checkout, LabError, main } from '../machine/host.js';
import { run } from '../support/process.js';
import { mutantsOf } from './mutants.js';
import { TARGETS, type Target } from './targets.js';

async function passes({ file, tests }: Target, source: string) {
  const twins = [file, ...tests].map((path) => join('dist', path.replace(/ts$/, 'js')));
  const input = transformSync(source, { loader: 'ts', target: 'node20' }).code;
  const { status } = await run([process.execPath, 'dist/test/mutation/trial.js', ...twins], {
    cwd: checkout,
    input,
    seconds: 120,
  });
  return status === 0;
}

await main(async () => {
  let [count, failed] = [0, 0];
  function report(ok: boolean, title: string) {
    failed += Number(!ok);
    console.log(`${ok ? 'ok' : 'not ok'} ${++count} - ${title}`);
  }

  const targets = TARGETS.filter(({ file }) => file.includes(process.argv[2] ?? ''));
  if (targets.length === 0)
    throw new LabError(`no file in test/mutation/targets.ts has "${process.argv[2]}" in its path`);
  for (const target of targets) {
    const { file, harmless } = target;
    const source = readFileSync(join(checkout, file), 'utf8');
    report(await passes(target, source), `${file} passes its tests unchanged`);
    const mutants = mutantsOf(source);
    for (const start of harmless) {
      if (!mutants.some(({ change }) => change.startsWith(start))) report(false, `${file} no longer has ${start}`);
    }
    const queue = mutants.filter(({ change }) => !harmless.some((start) => change.startsWith(start))).values();
    const work = async () => {
      for (const mutant of queue)
        report(!(await passes(target, mutant.source)), `${file}:${mutant.line} ${mutant.change}`);
    };
    await Promise.all(Array.from({ length: availableParallelism() }, work));
  }
  console.log(`1..${count}`);
  return failed === 0 ? 0 : 1;
});
