import t from 'tap';
import { undo } from '../../../daemon/setup/setup.js';
import { FakeSystem } from './fake.js';

t.test("undoing opens systemd-resolved's D-Bus service again, and leaves the bus's other policies", async (t) => {
  const folder = '/etc/dbus-1/system.d';
  const system = new FakeSystem(t, { [`${folder}/pulse-look-ups.conf`]: '', [`${folder}/other.conf`]: '' });
  undo(system);
  t.same(system.list(folder), ['other.conf']);
});
