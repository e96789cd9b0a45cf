import { provisionedDomain } from '../../machine/domain.js';
import type { Settings } from '../../runner/suites.js';

export default {
  software: 'domain',
  kernels: ['6.1'],
  minutes: 5,
  extended: true,
  extras: async () => ({ domain: await provisionedDomain() }),
} satisfies Settings;
