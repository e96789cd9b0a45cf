import { debian13 } from '../../machine/kernels.js';
import { bank } from '../../machine/lab.js';
import type { Settings } from '../../runner/suites.js';

export default {
  bare: true,
  kernels: [debian13],
  minutes: 4,
  extended: true,
  extras: async () => ({ bank: await bank() }),
} satisfies Settings;
