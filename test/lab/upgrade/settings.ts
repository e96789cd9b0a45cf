// Both packages are built here on the host: the last release's from the repository's history, by its own scripts.
import { rmSync } from 'node:fs';
import { cached, digest } from '../../machine/cache.js';
import { execute } from '../../machine/host.js';
import { buildPackage, packageSources } from '../../machine/image.js';
import { bank } from '../../machine/lab.js';
import type { Settings } from '../../runner/suites.js';
import { RELEASE, unpackRelease } from '../../support/release.js';

/** It bundles today's Node and dependencies, so nothing is fetched. */
function release(): Promise<string> {
  return cached({
    kind: 'release',
    inputs: [RELEASE, process.version, digest('package-lock.json', 'test/lab/upgrade/settings.ts')],
    doing: `building the package of the release ${RELEASE}`,
    async make(out) {
      const cwd = await unpackRelease(out);
      for (const part of ['kernel', 'token/pam']) await execute(['make', '-s', '-C', part], { cwd });
      await execute(['make', '-s', '-f', 'debian/rules', 'package', `OUT=${out}/pulse-mac.deb`], { cwd });
      rmSync(cwd, { recursive: true });
    },
  });
}

function today(): Promise<string> {
  return cached({
    kind: 'package',
    inputs: [process.version, digest(...packageSources, 'package-lock.json')],
    doing: "building today's package",
    make: (out) => buildPackage(out, 'VERSION=99'),
  });
}

export default {
  bare: true,
  kernels: ['6.1'],
  minutes: 8,
  extended: true,
  extras: async () => ({ release: await release(), today: await today(), bank: await bank() }),
} satisfies Settings;
