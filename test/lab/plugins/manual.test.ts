import { mkdirSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { testPage } from '../../support/docs.js';
import { asUser } from '../../support/guest.js';
import { logIn } from './support.js';

t.test('docs/staff.md', async (t) => {
  await logIn(t, 'manager');
  mkdirSync('/usr/share/applications', { recursive: true });
  writeFileSync(
    '/usr/share/applications/viewer.desktop',
    '[Desktop Entry]\nType=Application\nName=Viewer\nExec=cat %f\n',
  );
  await testPage(t, 'docs/staff.md', { cwd: '/home/manager', before: (_, shell) => asUser('manager', shell) });
});
