// `make lab`. Its settings arrive as environment variables; docs/development.md lists them.
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { LabError, main } from '../machine/host.js';
import { checkKernelName, debian13, kernelSeries } from '../machine/kernels.js';
import { runInLab, type Run } from '../machine/lab.js';
import { softwareNamed } from '../machine/trees.js';
import { runOf } from '../runner/suites.js';

const { RUN, SUITE, KERNEL, SOFTWARE, BARE, ICOUNT, CPUS, APPEND, TIMEOUT, OUT, ARGS } = process.env;

await main(async () => {
  checkKernelName(KERNEL, [...kernelSeries, debian13]);
  if (RUN && !statSync(RUN, { throwIfNoEntry: false })?.isFile()) throw new LabError(`there is no script at ${RUN}`);

  const run: Run = SUITE ? await runOf(SUITE) : RUN ? { script: resolve(RUN), seconds: 900 } : {};
  return runInLab({
    ...run,
    kernel: KERNEL || run.kernel,
    software: SOFTWARE ? softwareNamed(SOFTWARE) : run.software,
    bare: BARE ? BARE === '1' : run.bare,
    icount: ICOUNT ? ICOUNT === '1' : run.icount,
    cpus: Number(CPUS) || run.cpus,
    append: APPEND || run.append,
    seconds: Number(TIMEOUT) || run.seconds,
    out: OUT ? resolve(OUT) : undefined,
    environment: { ...run.environment, LAB_ARGS: ARGS ?? '' },
  });
});
