// The last release, from the repository's history.
import { rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { checkout, execute, LabError } from '../machine/host.js';

export const RELEASE = '6823d71';

/** Builds its TypeScript in `out/source`, with today's dependencies, and returns that folder. */
export async function unpackRelease(out: string) {
  const [archive, cwd] = [join(out, 'source.tar'), join(out, 'source')];
  await execute(['git', 'archive', '--prefix=source/', '-o', archive, RELEASE]).catch((error: Error) => {
    const hint = 'In a shallow clone, run git fetch --unshallow.';
    throw new LabError(`this test needs commit ${RELEASE}. ${hint}\n${error.message}`);
  });
  await execute(['tar', '-xf', archive, '-C', out]);
  rmSync(archive);
  symlinkSync(join(checkout, 'node_modules'), join(cwd, 'node_modules'));
  await execute([process.execPath, 'build.js'], { cwd });
  return cwd;
}
