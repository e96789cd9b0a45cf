import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { loadApplication } from '../../../daemon/plugins/launch/applications.js';
import { removeFromMenu } from '../../../daemon/plugins/launch/menu.js';
import { temporaryDirectory } from '../plugins/support.js';
import { bytesOf, sample } from './support.js';

t.test('an entry that "pulsectl menu add" wrote keeps its limits, and can be removed', async (t) => {
  const data = temporaryDirectory(t);
  const before = process.env;
  process.env = { ...before, XDG_DATA_HOME: data };
  t.teardown(() => void (process.env = before));
  t.capture(process.stderr, 'write');
  cpSync(sample('menu'), data, { recursive: true });
  const wrapper = `${data}/applications/viewer.desktop`;
  writeFileSync(wrapper, readFileSync(wrapper, 'utf8').replaceAll('/home/teller/.local/share', data));

  const { exec, authority } = loadApplication(wrapper);
  t.equal(exec, 'view %F');
  t.same(authority, {
    read: ['~/Templates'],
    write: ['/srv/a;b'],
    exec: ['/usr/bin'],
    connect: ['intranet:443'],
    listen: ['loopback:8080'],
    confine: true,
    display: 'wayland',
    documents: 'write',
  });
  removeFromMenu(['viewer'], {});
  t.strictSame(readFileSync(wrapper), bytesOf('menu/pulsed/applications/viewer.desktop'));
});
