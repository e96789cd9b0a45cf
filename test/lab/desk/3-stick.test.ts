// Removable media comes formatted as FAT, which has no hard links and no modes.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { run, sh } from '../../support/guest.js';
import { desk, passphrase } from './support.js';

t.test('a desk and its root key can be kept on a FAT stick', async (t) => {
  const stick = '/mnt/stick';
  await sh(`mkfs.vfat -C /tmp/stick.img 4096 && mkdir ${stick} && mount -o loop /tmp/stick.img ${stick}`);
  t.teardown(() => sh(['umount', stick]));
  const options = { cwd: stick, env: { PULSE_DESK: `${stick}/desk` }, input: `${passphrase}\n` };
  const site = readFileSync(`${desk}/site.yaml`, 'utf8');

  await sh(`pulse-token organisation found ${desk}/site.yaml --root-key root.key`, options);
  writeFileSync(`${stick}/site.yaml`, site.replace(/^serial: \d+/m, 'serial: 1000'));
  await sh('pulse-token site sign site.yaml --root-key root.key', options);
  t.match(await sh('pulse-token records list', options), /serial 1000/);

  await sh('pulse-policy init staff.yaml', options);
  t.match(readFileSync(`${stick}/staff.yaml`, 'utf8'), /name: staff/);

  const key = readFileSync(`${stick}/root.key`);
  t.match(await run('pulse-policy init ROOT.KEY', options), { status: 1, stderr: 'it exists already' });
  t.same(readFileSync(`${stick}/root.key`), key, 'and a file that is there is still never replaced');
  t.same(readdirSync(stick).sort(), ['desk', 'root.key', 'site.yaml', 'staff.yaml']);
});
