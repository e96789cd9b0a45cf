// Packages that only one suite may see, because installing them would change how every other guest behaves.
import { join } from 'node:path';
import { cached, digest } from './cache.js';
import { asRoot, checkout, execute } from './host.js';
import { withTree } from './trees.js';

const script = 'test/machine/debian/unpack.sh';

/** A folder for a suite's `extras`, whose files.tar holds these packages and what they need beyond the workstation. */
export function unpacked(...packages: string[]) {
  return cached({
    kind: 'unpacked',
    inputs: [packages, digest(script)],
    doing: `fetching ${packages.join(', ')}`,
    make: (out) =>
      withTree('bookworm', (tree) =>
        execute(asRoot(['unshare', '--mount', join(checkout, script), tree, out, ...packages])),
      ),
  });
}
