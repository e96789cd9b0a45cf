import { mkdirSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makePublicFolder, realPath, strictRealPath, writeDurably } from '../../../common/index.js';
import { run } from '../../support/process.js';

t.test('a durable write replaces a file whole, or leaves no trace', async (t) => {
  const folder = t.testdir({ state: 'old' });
  writeDurably(join(folder, 'state'), 'new', { mode: 0o640 });
  t.strictSame(
    [readFileSync(join(folder, 'state'), 'utf8'), statSync(join(folder, 'state')).mode & 0o777],
    ['new', 0o640],
  );
  t.throws(() => writeDurably(join(folder, 'state'), 'other', { exclusive: true }), { code: 'EEXIST' });
  t.equal(readFileSync(join(folder, 'state'), 'utf8'), 'new');
  mkdirSync(join(folder, 'taken'));
  t.throws(() => writeDurably(join(folder, 'taken'), 'new'), { code: 'EISDIR' });
  t.strictSame(readdirSync(folder).sort(), ['state', 'taken']);
});

t.test('links are resolved in as much of a path as exists', async (t) => {
  const link = (target: string) => t.fixture('symlink', target);
  const folder = realpathSync(t.testdir({ real: { file: '' }, link: link('real'), loop: link('loop') }));
  const cases = [
    ['link/file', 'real/file'],
    ['link/new/deeper', 'real/new/deeper'],
    ['link/file/beneath', 'real/file/beneath'],
    ['loop/file', 'loop/file'],
  ];
  for (const resolve of [realPath, strictRealPath]) {
    for (const [path, expected] of cases) t.equal(resolve(join(folder, path)), join(folder, expected), path);
    t.equal(resolve('/'), '/');
  }
});

t.test('only strictRealPath refuses a path that exists and has no real path', async (t) => {
  const script = `
    import { realPath, strictRealPath } from '${new URL('../../../common/index.js', import.meta.url).href}';
    console.log(realPath('/dev/stdin'));
    try { strictRealPath('/dev/stdin'); } catch (error) { console.log(error.code); }`;
  const { stdout } = await run([process.execPath, '--input-type=module', '-e', script], { input: 'from a pipe' });
  t.equal(stdout, '/dev/stdin\nENOENT\n');
});

t.test('a public folder is readable by all under any umask, and existing ones keep their modes', async (t) => {
  const folder = t.testdir();
  const umask = process.umask(0o077);
  t.teardown(() => void process.umask(umask));
  mkdirSync(join(folder, 'private'));
  makePublicFolder(join(folder, 'private/outer/inner'));
  const modeOf = (path: string) => statSync(join(folder, path)).mode & 0o777;
  t.strictSame(['private', 'private/outer', 'private/outer/inner'].map(modeOf), [0o700, 0o755, 0o755]);
  t.equal(process.umask(0o077), 0o077, 'the umask is restored');
});
