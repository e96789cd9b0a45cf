// `make lab`. Its settings arrive as environment variables; docs/development.md lists them.
import { statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { checkout, LabError, main } from '../machine/host.js';
import { kernelSeries } from '../machine/image.js';
import { runInLab } from '../machine/lab.js';

const { RUN, SUITE, KERNEL, BARE, ICOUNT, CPUS, APPEND, TIMEOUT, OUT, ARGS } = process.env;

await main(() => {
  if (KERNEL && !kernelSeries.includes(KERNEL)) throw new LabError(`KERNEL must be ${kernelSeries.join(' or ')}`);
  if (RUN && !statSync(RUN, { throwIfNoEntry: false })?.isFile()) throw new LabError(`there is no script at ${RUN}`);
  const script = SUITE ? join(checkout, 'test/machine/guest/suites.sh') : RUN && resolve(RUN);
  return runInLab({
    script: script || undefined,
    kernel: KERNEL || undefined,
    bare: BARE === '1',
    icount: ICOUNT === '1',
    cpus: Number(CPUS) || undefined,
    append: APPEND,
    seconds: Number(TIMEOUT) || (script ? 600 : undefined),
    out: OUT ? resolve(OUT) : undefined,
    environment: { LAB_SUITES: SUITE ?? '', LAB_ARGS: ARGS ?? '' },
  });
});
