// The guest runs this file afresh after each boot. The first two arrange the next, and the third judges both.
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { curl, hosts, login, packetsAt, refused, run, sh, until } from '../../support/guest.js';

const results = '/var/tmp/boot';
const knock = (name: string) => `${curl(hosts.internet).join(' ')} >/dev/null 2>&1; echo $? >${results}/${name}`;
const read = (path: string) => readFileSync(path, 'utf8').trim();

async function reboot() {
  await sh('sync; systemctl reboot --force');
  await sleep(600_000);
}

async function arrangeEarlyStarters() {
  await sh(`install -d -m 1777 ${results}; loginctl enable-linger teller`);
  for (const name of ['service', 'cron', 'linger', 'visitor']) writeFileSync(`/lab/knock-${name}`, knock(name));
  const service = (name: string, more = '') => `[Service]\nType=oneshot\nExecStart=sh /lab/knock-${name}\n${more}`;
  writeFileSync(
    '/etc/systemd/system/early.service',
    service('service', 'User=teller\n[Install]\nWantedBy=multi-user.target'),
  );
  mkdirSync('/home/teller/.config/systemd/user/default.target.wants', { recursive: true });
  writeFileSync('/home/teller/.config/systemd/user/early.service', service('linger'));
  writeFileSync('/etc/cron.d/early', '@reboot teller sh /lab/knock-cron\n@reboot visitor sh /lab/knock-visitor\n');
  await sh(`ln -s ../early.service /home/teller/.config/systemd/user/default.target.wants/
    chown -R teller: /home/teller; systemctl enable early.service
    mkdir /etc/systemd/system/pulsed.service.d
    printf '[Unit]\\nAfter=lab-network.service lab-host@internet.service\\n' >/etc/systemd/system/pulsed.service.d/lab.conf`);
}

if (process.env.LAB_BOOT === '1') {
  await arrangeEarlyStarters();
  await reboot();
}

if (process.env.LAB_BOOT === '2') {
  for (const name of ['service', 'cron', 'linger', 'visitor']) await until(name, () => read(`${results}/${name}`));
  renameSync(results, `${results}.healthy`);
  await sh(`install -d -m 1777 ${results}; systemctl disable early.service
    printf '[Service]\\nExecStart=\\nExecStart=false\\nRestartSec=1h\\n' >/etc/systemd/system/pulsed.service.d/broken.conf`);
  await reboot();
}

const { default: t } = await import('tap');

t.test("no governed user's process runs before enforcement", async (t) => {
  for (const name of ['service', 'cron', 'linger'])
    t.equal(read(`${results}.healthy/${name}`), '7', `${name} was refused`);
  t.equal(read(`${results}.healthy/visitor`), '0', "the visitor's job got through");
});

t.test('when pulsed cannot start, governed users run nothing and everyone else carries on', async (t) => {
  t.equal(await until("the visitor's job", () => read(`${results}/visitor`)), '0');
  const packets = await packetsAt(hosts.internet);
  t.not((await run('systemctl start user@1001.service')).status, 0, "the teller's own systemd does not start");
  t.strictSame(
    ['cron', 'linger'].filter((name) => existsSync(`${results}/${name}`)),
    [],
    'nor does any of their jobs',
  );
  t.not((await run(['su', 'teller', '-c', curl(hosts.internet).join(' ')])).status, 0, 'nor does su');
  t.equal((await login('teller')).status, refused);
  t.equal(await packetsAt(hosts.internet), packets);
  t.equal((await login('root')).status, 0, 'root logs in');
  t.equal((await login('visitor')).status, 0, 'and so does the visitor');
});
