// Both packages are built here on the host: the last release's from the repository's history, by its own scripts.
import { rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { cached, digest } from '../../machine/cache.js';
import { checkout, execute, LabError } from '../../machine/host.js';
import { buildPackage, packageSources } from '../../machine/image.js';
import { bank } from '../../machine/lab.js';
import type { Settings } from '../../runner/suites.js';

const RELEASE = '6823d71';

/** It bundles today's Node and dependencies, so nothing is fetched. */
function release(): Promise<string> {
  return cached({
    kind: 'release',
    inputs: [RELEASE, process.version, digest('package-lock.json', 'test/lab/upgrade/settings.ts')],
    doing: `building the package of the release ${RELEASE}`,
    async make(out) {
      const [archive, cwd] = [join(out, 'source.tar'), join(out, 'source')];
      await execute(['git', 'archive', '--prefix=source/', '-o', archive, RELEASE]).catch((error: Error) => {
        const hint = 'In a shallow clone, run git fetch --unshallow.';
        throw new LabError(`the upgrade suite needs commit ${RELEASE}. ${hint}\n${error.message}`);
      });
      await execute(['tar', '-xf', archive, '-C', out]);
      symlinkSync(join(checkout, 'node_modules'), join(cwd, 'node_modules'));
      await execute([process.execPath, 'build.js'], { cwd });
      for (const part of ['kernel', 'token/pam']) await execute(['make', '-s', '-C', part], { cwd });
      await execute(['make', '-s', '-f', 'debian/rules', 'package', `OUT=${out}/pulse-mac.deb`], { cwd });
      for (const path of [archive, cwd]) rmSync(path, { recursive: true });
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
