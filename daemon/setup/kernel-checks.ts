/** Whether this kernel can run pulsek. */
import { PATHS } from '../../common/index.js';
import { LOAD_NOTE } from '../system/load-note.js';
import { failed, ok, warning, type CheckResult } from './finding.js';
import type { System } from './system.js';

const SECURE_BOOT = '/sys/firmware/efi/efivars/SecureBoot-8be4df61-93ca-11d2-aa0d-00e098032b8c';

export function checkKernel(system: System): CheckResult {
  // checkLsm reports problems with the LSM list.
  const problems = system.kernelProblems().filter((problem) => !problem.includes('LSM list'));
  if (problems.length === 0) return ok(`Linux ${system.release}`);
  return failed(
    problems.join('; '),
    "Debian's current kernel and defaults suffice: apt install linux-image-amd64, and reboot.",
  );
}

/**
 * Fails if the last attempt to load pulsek since boot failed. Setup skips this check, because it may be installing the
 * version that fixes the failure.
 */
export function checkLoad(system: System): CheckResult | undefined {
  const note = system.read(`${PATHS.run}/${LOAD_NOTE}`)?.trim();
  return note
    ? failed(note, 'Boot an earlier kernel, or upgrade PULSE. systemctl restart pulsed tries again.')
    : undefined;
}

export function checkLsm(system: System): CheckResult {
  const active = system.read('/sys/kernel/security/lsm')?.trim();
  if (active === undefined) {
    return failed('the list of security modules cannot be read', 'mount -t securityfs securityfs /sys/kernel/security');
  }
  if (active.split(',').includes('bpf')) return ok('bpf is in the list of security modules');
  if (/^# CONFIG_BPF_LSM is not set/m.test(system.read(`/boot/config-${system.release}`) ?? '')) {
    return failed('this kernel was built without CONFIG_BPF_LSM', "Boot the distribution's own kernel.");
  }
  return failed(
    'bpf is not in the list of security modules',
    `Add lsm=${active},bpf to GRUB_CMDLINE_LINUX in /etc/default/grub, run update-grub and reboot.`,
  );
}

const moduleIsLoaded = (system: System): boolean => system.has('/sys/module/pulsek');

export function checkModule(system: System): CheckResult {
  if (moduleIsLoaded(system)) return ok('pulsek.ko is loaded, so a question holds the program that raised it');
  const effect = 'so a program is refused while its question is open, and must try again';
  return system.run('modinfo', 'pulsek').ok
    ? warning(`pulsek.ko is not loaded, ${effect}`, 'modprobe pulsek && systemctl restart pulsed')
    : warning(
        `pulsek.ko is not built for this kernel, ${effect}`,
        `apt install dkms dwarves bpftool linux-headers-${system.release} && pulsectl setup`,
      );
}

export function checkSecureBoot(system: System): CheckResult {
  // The variable is four bytes of attributes, then the flag.
  if (!system.read(SECURE_BOOT)?.endsWith('\x01')) return ok('off');
  if (moduleIsLoaded(system)) return ok("on, and the module's signature is trusted");
  return warning(
    'on, so pulsek.ko loads only once the key that DKMS signs with is enrolled',
    'Run mokutil --import /var/lib/dkms/mok.pub, reboot, and choose "Enroll MOK".',
  );
}
