/** What runs when a kernel is installed: `kernel-hook.js RELEASE [IMAGE]`. It is silent unless it has a warning. */
import { printable } from '../../common/index.js';
import { checkImage } from './installed-kernels.js';
import { System } from './system.js';

// pulsek.ko is not checked here, because DKMS builds it only when the kernel's headers are installed, which may be
// later.
const [release, image] = process.argv.slice(2);
const fault = release ? checkImage(new System(), release, image || undefined) : undefined;
if (fault) {
  for (const line of [`pulse-mac: warning: ${fault.detail}`, `  ${fault.fix}`]) console.error(printable(line));
}
