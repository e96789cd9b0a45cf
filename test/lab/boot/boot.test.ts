// The guest runs this file afresh after each boot. The first two arrange the next, and the third judges both.
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { login, refused, run, sh, until } from '../../support/guest.js';

const results = '/var/tmp/boot';
const starters = ['service', 'cron', 'linger'];
const read = (path: string) => readFileSync(path, 'utf8');

async function reboot() {
  await sh('sync; systemctl reboot --force');
  await sleep(60_000);
  throw new Error('the guest did not reboot');
}

/** Each way of starting early tries a closed file, which needs nothing else to be up. */
async function arrangeEarlyStarters() {
  for (const name of [...starters, 'visitor']) {
    writeFileSync(`/lab/try-${name}`, `cat /srv/finance/ledger.txt >${results}/${name} 2>&1`);
  }
  const service = (name: string) => `[Service]\nType=oneshot\nExecStart=sh /lab/try-${name}\n`;
  const units = '/home/teller/.config/systemd/user';
  mkdirSync(`${units}/default.target.wants`, { recursive: true });
  writeFileSync(`${units}/early.service`, service('linger'));
  writeFileSync('/etc/systemd/system/early.service', `${service('service')}User=teller\n`);
  writeFileSync('/etc/cron.d/early', '@reboot teller sh /lab/try-cron\n@reboot visitor sh /lab/try-visitor\n');
  await sh(`set -e; install -d -m 1777 ${results}; install -D /dev/null /var/lib/systemd/linger/teller
    ln -s ../early.service ${units}/default.target.wants/; chown -R teller: /home/teller
    ln -s ../early.service /etc/systemd/system/multi-user.target.wants/`);
}

if (process.env.LAB_BOOT === '1') {
  await arrangeEarlyStarters();
  await reboot();
}

if (process.env.LAB_BOOT === '2') {
  for (const name of [...starters, 'visitor']) await until(name, () => read(`${results}/${name}`).endsWith('\n'));
  renameSync(results, `${results}.healthy`);
  await sh(`set -e; install -d -m 1777 ${results}; cd /etc/systemd/system
    rm multi-user.target.wants/early.service; mkdir pulsed.service.d pulse-token.service.d
    printf '[Service]\\nRestart=no\\n' >pulse-token.service.d/quiet.conf
    printf '[Service]\\nExecStart=\\nExecStart=false\\nRestart=no\\n' >pulsed.service.d/broken.conf`);
  await reboot();
}

const { default: t } = await import('tap');

t.test("no governed user's process runs before enforcement", async (t) => {
  for (const name of starters) t.match(read(`${results}.healthy/${name}`), /Permission denied/, name);
  t.match(read(`${results}.healthy/visitor`), /^Ledger/, "the visitor's job is not refused");
});

t.test('when pulsed cannot start, governed users run nothing and everyone else carries on', async (t) => {
  t.match(await until("the visitor's job", () => read(`${results}/visitor`)), /^Ledger/);
  t.not((await run('systemctl start user@1001.service')).status, 0, "the teller's own systemd does not start");
  t.notOk(existsSync(`${results}/linger`), 'nor does its service');
  t.notOk(existsSync(`${results}/cron`), 'nor does their cron job');
  t.equal((await login('teller')).status, refused);
  t.equal((await login('root')).status, 0, 'root logs in');
  t.equal((await login('visitor')).status, 0, 'and so does the visitor');
});
