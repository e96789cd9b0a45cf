// `make soak [ROUNDS=1000] [SEED=1] [KERNEL=6.1|6.12|6.18|newest]`: the long form of the lab's soak suite.
import { LabError, main } from '../machine/host.js';
import { checkKernelName } from '../machine/kernels.js';
import { runInLab } from '../machine/lab.js';
import { runOf } from '../runner/suites.js';

await main(async () => {
  const { ROUNDS = '1000', SEED = '1', KERNEL } = process.env;
  if (!/^\d+$/.test(ROUNDS) || Number(ROUNDS) < 8) throw new LabError('ROUNDS must be a whole number, 8 or more');
  if (!/^\d+$/.test(SEED)) throw new LabError('SEED must be a whole number');
  checkKernelName(KERNEL);
  const run = await runOf('soak');
  return runInLab({
    ...run,
    kernel: KERNEL || run.kernel,
    seconds: 1800 + 15 * Number(ROUNDS),
    environment: { ...run.environment, SOAK_ROUNDS: ROUNDS, SOAK_SEED: SEED },
  });
});
