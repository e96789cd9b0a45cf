import t from 'tap';
import { removeFiles } from '../../../daemon/setup/files.js';
import { INSTALL_DIR, productFiles, runtimeFiles, thisTree } from '../../../daemon/setup/layout.js';
import { disablePam, enablePam } from '../../../daemon/setup/pam.js';
import { FakeSystem } from './fake.js';

const COMMON = '/etc/pam.d/common-auth';

t.test('what pam-auth-update did is read back', async (t) => {
  let result = '';
  const system = new FakeSystem(t, {}, { 'pam-auth-update': () => void system.write({ [COMMON]: result }) });
  const attempt = (change, before, after) => () => {
    result = after;
    change(system.write({ [COMMON]: before }));
  };
  const [plain, both] = ['auth x pam_unix.so\n', 'auth x pam_pulse.so\nauth x pam_unix.so\n'];
  t.doesNotThrow(attempt(enablePam, plain, both));
  t.throws(attempt(enablePam, plain, plain), { code: 'pam', message: /left PAM alone/ });
  t.throws(attempt(enablePam, plain, 'auth x pam_pulse.so\n'), { code: 'pam', message: /dropped pam_unix/ });
  t.doesNotThrow(attempt(disablePam, both, plain));
  t.throws(attempt(disablePam, both, both), { code: 'pam', message: /still named in \/etc\/pam.d\/common-auth/ });
});

t.test("a version 1 record of setup's files still opens, and no other is guessed at", async (t) => {
  const record = `${INSTALL_DIR}/installed.json`;
  const system = new FakeSystem(t, { '/usr/local/bin/pulsectl': '', '/usr/local/bin/other': '' });
  for (const text of ['{"version":2,"files":[]}', '{"version":1', '{"version":1,"files":[7]}']) {
    t.throws(() => removeFiles(system.write({ [record]: text })), { code: 'record' }, text);
  }
  removeFiles(system.write({ [record]: '{"version":1,"files":["/usr/local/bin/pulsectl"]}' }));
  t.strictSame([system.list('/usr/local/bin'), system.has(INSTALL_DIR)], [['other'], false]);
});

t.test('an installation holds the product and its dependencies, and nothing for development', async (t) => {
  const paths = [...productFiles(thisTree), ...runtimeFiles(thisTree)].map(({ path }) => path);
  const wanted = ['bin/node', 'bin/pulsed', 'dist/daemon/setup/index.js', 'node_modules/commander/package.json'];
  t.strictSame(
    wanted.filter((path) => !paths.includes(`${INSTALL_DIR}/${path}`)),
    [],
  );
  t.strictSame(
    paths.filter((path) => /^\/usr\/lib\/pulsed\/(dist\/test|node_modules\/(tap|eslint|typescript))\//.test(path)),
    [],
  );
  t.equal(new Set(paths).size, paths.length, 'no file is put down twice');
});
