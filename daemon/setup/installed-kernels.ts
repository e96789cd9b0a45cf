/** Whether PULSE could enforce after a reboot into each installed kernel. */
import { messageOf } from '../../common/index.js';
import { ok, warning, type CheckResult } from './finding.js';
import { checkLoad } from './kernel-checks.js';
import { isModuleBuilt } from './module.js';
import type { System } from './system.js';

/**
 * Undefined if the kernel has all that pulsek needs. Otherwise only a warning, since the running kernel is unaffected.
 */
export function checkImage(system: System, release: string, image?: string): CheckResult | undefined {
  try {
    const problems = system.installedKernelProblems(release, image);
    if (problems.length === 0) return undefined;
    return warning(
      problems.join('; '),
      `Booting ${release} would lock out everyone who needs a token. First mend that, upgrade PULSE or remove that kernel.`,
    );
  } catch (error) {
    return warning(
      messageOf(error),
      `Mend that and run pulsectl doctor as root, or try ${release} on one workstation first.`,
    );
  }
}

function checkInstalled(system: System, release: string): CheckResult {
  const faults = [
    checkImage(system, release) ??
      (release === system.release &&
        checkLoad(system) &&
        warning('pulsek did not load on it at this boot', 'See the finding named kernel.')),
    !isModuleBuilt(system, release) &&
      warning(
        'pulsek.ko is not built for it',
        `apt install dkms dwarves bpftool linux-headers-${release} && pulsectl setup`,
      ),
  ].filter((fault) => typeof fault === 'object');
  const [first] = faults;
  if (!first) return ok('it has all that pulsek needs, and pulsek.ko is built for it');
  return { ...first, detail: faults.map(({ detail }) => detail).join('; ') };
}

/** By the name of each finding, which is `linux-` and the release. */
export function checkInstalledKernels(system: System): Record<string, CheckResult> {
  return Object.fromEntries(
    system.installedKernels().map((release) => [`linux-${release}`, checkInstalled(system, release)]),
  );
}
