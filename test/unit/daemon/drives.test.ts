import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { BREADTHS } from '../../../daemon/plugins/learn/breadth.js';
import { learnPolicy } from '../../../daemon/plugins/learn/policy.js';
import { compileSite } from '../../../policy-schema/index.js';
import { workstation } from '../../support/pulsed.js';

const ISSUED = { vendor: '0781', product: '5581', serial: 'A1' };
const resources = { drives: { paths: ['removable'] }, issued: { drives: [ISSUED] } };

t.test('what udisks may do', async (t) => {
  const box = await workstation(t, { resources }, (made) => (made.users.polkitd = 990));
  box.kernel.drives.set('/dev/sda', [ISSUED]).set('/dev/md0', [ISSUED, {}]);
  const polkit = await box.plugin('polkitd');
  const may = (user, device) => polkit.call('drives.check', { user, device, events: ['write'] });
  await box.grant('teller', [{ allow: 'write', paths: 'issued' }]);
  t.strictSame(
    [await may('teller', '/dev/sda'), await may('teller', '/dev/md0'), await may('manager', '/dev/sda')],
    [true, false, false],
  );
  t.ok((await may('visitor', '/dev/md0')) && (await may('manager', '/dev/vda')));
  t.match(await (await box.plugin('manager')).call('why', {}), {
    reason: /udisksd to change \/dev\/sda on the drive 0781:5581:A1, because that is in the resource issued/,
  });

  const marks = join(box.paths.run, 'drives');
  t.strictSame(readdirSync(marks).sort(), ['contractor', 'manager', 'teller']);
  await (await box.plugin('root')).call('unload', {});
  t.strictSame(readdirSync(marks), []);
  t.notOk(existsSync(join((await workstation(t)).paths.run, 'drives')), 'a site with no drives marks nobody');

  const site = compileSite(box.bank.site);
  const seen = [ISSUED, {}].map((drive, at) => ({
    action: { event: at ? 'read' : 'write', path: '/media/stick/a', drive },
    allowed: true,
    contested: true,
  }));
  const settings = { name: 'a', description: '', site, resources: site.settings.resources, home: '/home/a' };
  t.strictSame(learnPolicy(seen, { ...settings, breadth: BREADTHS.usual, kindAt: () => 'file' }).policy.rules, [
    { allow: ['read'], paths: ['drives'] },
    { allow: ['write'], paths: ['issued'] },
  ]);
});
