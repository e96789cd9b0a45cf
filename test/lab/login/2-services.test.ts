import { readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { openSession, plug, sh, start, unplug } from '../../support/guest.js';
import { admits, cutOff, reaches, refuses, signal, hurry } from './support.js';

t.test('a session whose process is killed loses its grant', async (t) => {
  await hurry();
  await plug('teller');
  const session = start(['/lab/login', 'teller', 'sh', '-c', 'echo inside; exec cat']);
  await session.expect(/inside/);
  t.equal(await reaches('teller'), true);
  session.child.kill('SIGKILL');
  await cutOff('teller');
  session.child.stdin.end();
});

t.test('a restart of either service goes unnoticed, but a token pulled meanwhile does not', async (t) => {
  const session = await openSession('teller');
  for (const unit of ['pulse-token', 'pulsed']) {
    await sh(['systemctl', 'restart', unit]);
    t.equal(await reaches('teller'), true, unit);
  }
  await sh('systemctl stop pulse-token');
  await unplug('teller');
  await plug('teller');
  await sh('systemctl start pulse-token');
  t.equal(await reaches('teller'), false);
  await session.logout();
});

t.test('with the services frozen or down, the governed are refused and the rest log in', async (t) => {
  await signal('STOP', 'pulsed', 'pulse-token');
  await Promise.all([
    refuses(t, 'teller', /The token service does not answer/),
    admits(t, 'visitor', /Password/),
    admits(t, 'root', /Password/),
  ]);
  await signal('CONT', 'pulsed', 'pulse-token');

  await sh('systemctl stop pulse-token pulsed');
  await refuses(t, 'teller', /The token service is not running/);
  await admits(t, 'visitor', /Password/);

  const record = '/var/lib/pulsed/governed';
  writeFileSync(record, readFileSync(record, 'utf8').replace('token-users', 'token-usert'));
  await refuses(t, 'teller', /The token service is not running/);
  await admits(t, 'root', /Password/);

  await sh('systemctl start pulsed pulse-token');
  await admits(t, 'teller');
  await admits(t, 'visitor', /Password/);
  await unplug('teller');
});
