// The bank's Active Directory domain. It is provisioned on the host, which an emulated guest is too slow for.
import { join } from 'node:path';
import { cached, digest } from './cache.js';
import { asRoot, checkout, execute } from './host.js';
import { withTree } from './trees.js';

const scripts = 'test/machine/domain';

/** A folder with domain.tar. Its servers have run only in a network of their own. */
export function provisionedDomain() {
  return cached({
    kind: 'domain',
    // Controllers that have been apart for months refuse to replicate.
    inputs: [digest(scripts, 'test/machine/debian/domain.txt'), new Date().toISOString().slice(0, 7)],
    doing: 'provisioning the domain',
    make: (out) =>
      withTree('domain', (tree) =>
        execute(asRoot(['unshare', '--mount', '--net', join(checkout, scripts, 'provision.sh'), tree, out])),
      ),
  });
}
