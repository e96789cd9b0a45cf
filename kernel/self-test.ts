/** The self-test: an attached program is not proof that anything is enforced. */
import { closeSync, openSync } from 'node:fs';
import { LOOPBACK } from '../policy-schema/index.js';
import type { PersonRules } from './enforcer.js';
import { errnoOf } from '../common/index.js';
import { KernelError } from './error.js';
import { native } from './native.js';

const FILE = '/proc/version';
const PORT = 9;
const origin = { source: 'the self-test', index: 0 };

const RULES: PersonRules = {
  settings: { mode: 'compatible', timezone: 'UTC', intranet: [], nat64: [], resources: [] },
  governed: false,
  admin: [
    { verdict: 'deny', event: 'connect', peers: LOOPBACK, ports: [{ first: PORT, last: PORT }], origin },
    { verdict: 'deny', event: 'read', paths: [FILE], origin },
  ],
  granted: [],
  withoutToken: [],
  user: [],
};

function isRefused(attempt: () => void): boolean {
  try {
    attempt();
    return false;
  } catch (error) {
    return errnoOf(error) === 'EPERM' || errnoOf(error) === 'EACCES';
  }
}

/** `bind` applies rules to pulsed itself, and removes them when given undefined. */
export function runSelfTest(bind: (rules: PersonRules | undefined) => void): void {
  const connect = (port: number): boolean => isRefused(() => native().probeLoopback(port));
  const read = (path: string): boolean => isRefused(() => closeSync(openSync(path, 'r')));
  bind(RULES);
  try {
    const fault = [
      !connect(PORT) && 'a forbidden connection was allowed',
      !read(FILE) && 'a forbidden file was opened',
      connect(PORT + 1) && 'an allowed connection was refused',
      read('/proc/self/stat') && 'an allowed file was refused',
    ].find((each) => each !== false);
    if (fault) {
      throw new KernelError('not-enforcing', `pulsek failed its self-test: ${fault}`, {
        hint: 'check that bpf is in /sys/kernel/security/lsm; `pulsectl doctor` checks the rest',
      });
    }
  } finally {
    bind(undefined);
  }
}
