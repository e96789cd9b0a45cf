import { messageOf } from '../../common/index.js';
import { connect, type Status } from '../client/index.js';
import * as checks from './checks.js';
import { checkDesktop } from './desktop-checks.js';
import { checkDomain } from './domain-checks.js';
import { failed, findings, ok, warning, type Finding, type CheckResult } from './finding.js';
import { checkInstalledKernels } from './installed-kernels.js';
import { checkKernel, checkLoad, checkLsm, checkModule, checkSecureBoot } from './kernel-checks.js';
import { checkPamServices } from './pam-services.js';
import type { System } from './system.js';

/** Asks pulsed whether the kernel is enforcing. */
export async function checkEnforcement(): Promise<CheckResult> {
  let status: Status;
  try {
    const client = await connect({ name: 'pulsectl doctor', reconnect: false });
    status = await client.call('status', {}).finally(() => client.close());
  } catch (error) {
    return failed(messageOf(error), 'Read journalctl -u pulsed, then systemctl restart pulsed.');
  }
  if (!status.enforcing) return failed('pulsek is unloaded', 'systemctl restart pulsed');
  if (status.problems.length > 0) return warning(status.problems.join('; '), 'Read journalctl -u pulsed.');
  return ok('pulsek is attached, and refused its test action');
}

export async function diagnose(system: System, tree: string): Promise<Finding[]> {
  const { site, result } = checks.checkSite({ rootKey: system.path(checks.ROOT_KEY), site: system.path(checks.SITE) });
  const kernel = checkKernel(system);
  return findings({
    kernel: kernel.status === 'ok' ? (checkLoad(system) ?? kernel) : kernel,
    lsm: checkLsm(system),
    module: checkModule(system),
    'secure-boot': checkSecureBoot(system),
    native: checks.checkNative(system, tree),
    pcscd: checks.checkPcscd(system, tree),
    clock: checks.checkClock(system),
    site: result,
    recovery: checks.checkRecovery(system, site),
    services: checks.checkServices(system),
    enforcement: await checkEnforcement(),
    pam: checks.checkPam(system),
    ...checkPamServices(system),
    ...checkDesktop(system, site),
    ...checkDomain(system, tree, site),
    ...checkInstalledKernels(system),
  });
}
