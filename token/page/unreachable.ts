import { PulseError } from '../../common/index.js';

/** What a governed officer is told when their own policy keeps them from the page. */
export function unreachable(cause: unknown): PulseError {
  const hint = 'If PULSE governs you here, your policy needs `allow: connect` to loopback and `allow: listen` from it.';
  return new PulseError('unreachable', 'this machine does not let you serve or reach your own page', { hint, cause });
}
