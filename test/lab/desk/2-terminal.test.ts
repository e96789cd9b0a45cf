// What only real processes show: a terminal, signals and exit statuses.
import { existsSync, readdirSync } from 'node:fs';
import t from 'tap';
import { sh, start, until } from '../../support/guest.js';
import { desk, env, pin } from './support.js';

const options = { cwd: desk, env };

t.test('a PIN typed at a terminal is not shown', async (t) => {
  const typing = start(['script', '-qec', 'pulse-token unblock --device teller', '/dev/null'], options);
  await typing.expect(/Type the token's PIN: /);
  typing.child.stdin.write(`${pin}\r`);
  await typing.expect(/all its tries again/);
  const { status, stdout } = await typing.result;
  t.equal(status, 0);
  t.notMatch(stdout, pin);
});

t.test('Ctrl-C while the sensor waits cancels on the token, and signs nothing', async (t) => {
  const records = () => readdirSync(`${env.PULSE_DESK}/records`);
  const before = records();
  await sh(['pulse-sim', 'finger', `${desk}/officer.sim`, 'none']);
  const renewal = start(['pulse-token', 'policy', 'renew', 'teller'], options);
  await renewal.expect(/officer: touch the sensor to sign/);
  const deviceProcess = await sh(['pgrep', '-P', `${renewal.child.pid}`]);
  renewal.child.kill('SIGINT');

  const { status, stdout, stderr } = await renewal.result;
  t.same({ status, stdout }, { status: 1, stdout: '' });
  t.match(stderr, /pulse-token: Cancelled\n$/);
  await until('the device process to end', () => !existsSync(`/proc/${deviceProcess}`));
  t.match(JSON.parse(await sh(['pulse-sim', 'info', `${desk}/officer.sim`, '--json'])), { waitingForFinger: false });
  t.same(records(), before);
});
