import { fileURLToPath } from 'node:url';
import { RELYING_PARTY } from '../../policy-schema/index.js';
import { onDeletion } from './linux/deletion.js';
import { isAttached, nodeOf } from './linux/sysfs.js';
import { unprivileged } from './process/account.js';
import { RemoteTokens } from './process/remote.js';
import type { Tokens } from './token.js';

export { hasCode, TokenError, type TokenErrorCode } from './errors.js';
export { probe, type Probed } from './probe.js';
export { FACTORY_PIN } from './token.js';
export type * from './token.js';

/**
 * Starts the device process and keeps one running until `close`. For root it runs as the user `pulse-token`.
 * `allowRoot` lets it stay root on a machine that has no such user, such as a desk where PULSE was never set up.
 */
export function startTokens({ allowRoot = false } = {}): Tokens {
  const main = fileURLToPath(new URL('process/main.js', import.meta.url));
  const launch = { argv: [main, RELYING_PARTY], account: unprivileged(allowRoot) };
  return new RemoteTokens(launch, isAttached, (usbId, listener) => onDeletion(nodeOf(usbId), listener));
}
