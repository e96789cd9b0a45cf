// The set-up on a system that is not Debian 12 or 13, which has next to nothing installed.
import { existsSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import t, { type Test } from 'tap';
import { checkout } from '../../machine/host.js';
import { run } from '../../support/process.js';

async function setUp(t: Test, purpose: string, release: string) {
  const folder = t.testdir({ release, bin: {} });
  for (const tool of ['uname', 'make']) symlinkSync(`/usr/bin/${tool}`, join(folder, 'bin', tool));
  const env = { PATH: join(folder, 'bin'), OS_RELEASE: join(folder, 'release'), LAB_CACHE: join(folder, 'cache') };
  const outcome = await run([join(checkout, 'test/machine/setup.sh'), purpose], { cwd: folder, env });
  t.equal(outcome.status, 1);
  t.notOk(existsSync(env.LAB_CACHE), 'nothing was fetched');
  return outcome.stderr;
}

const ubuntu = 'ID=ubuntu\nVERSION_ID="24.04"\nPRETTY_NAME="Ubuntu 24.04"\n';

t.test('the lab says which systems it needs', async (t) => {
  t.match(await setUp(t, 'lab', ubuntu), /^setup: .* need Debian 12 or 13 on x86-64, and this is Ubuntu 24\.04\..*\n$/);
});

t.test('so does the package, on an earlier Debian', async (t) => {
  const bullseye = 'ID=debian\nVERSION_ID="11"\nPRETTY_NAME="Debian 11"\n';
  t.match(await setUp(t, 'deb', bullseye), /need Debian 12 or 13 on x86-64, and this is Debian 11/);
});

t.test('a build names all that is missing, and nothing else', async (t) => {
  t.match(await setUp(t, 'build', ubuntu), /^setup: Ubuntu 24\.04 lacks cc g\+\+ .* npm <bpf\/libbpf\.h> .*\n$/);
});
