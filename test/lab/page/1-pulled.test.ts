// The installed page in Chromium, with tokens on the USB bus.
import t from 'tap';
import { sendControl } from '../../../firmware-sim/cli/control.js';
import { hosts, plug, run, runAs, tokenOf, unplug, until } from '../../support/guest.js';
import { officersPage, reaches } from './support.js';

/** Counted from the holder's touch, this message is the one that stores the wallet on a FIDO2 token. */
const THE_WRITE = 4;

async function touchAndPull(kind: 'pull-before' | 'pull-after') {
  await until('the sensor', async () => (await sendControl(tokenOf('teller'), {})).waitingForFinger, 120);
  await sendControl(tokenOf('teller'), { fault: { kind, at: THE_WRITE }, fingers: ['teller'] });
}

t.test('only the user who started the desk gets in', async (t) => {
  const fetch = ['curl', '-sS', new URL((await officersPage()).link).origin];
  t.match((await runAs('visitor', fetch)).stdout, /started by another user/);
  t.match((await run(fetch)).stdout, /PULSE desk/);
});

t.test('a token is pulled out as its new policy is being written', async (t) => {
  const { page, press, field, sees, card, inspect } = await officersPage();
  const visit = (hash) => page.evaluate((target) => location.assign(target), hash);
  await plug('teller', 'none');
  t.match(await card('teller').innerText(), /Valid[^]*Role\s+teller/, 'it appears as it is plugged in');

  await visit('#/provision?user=teller');
  await field('Role').selectOption('contractor');
  await press('Review');
  await sees('5 tests passed');
  await inspect(t, 'review');
  await Promise.all([press('Sign'), touchAndPull('pull-before')]);
  t.ok(await sees('The token was removed'));
  await unplug('teller');
  await plug('teller', 'none');
  await visit('#/tokens');
  await sees('A newer policy is signed');
  t.match(await card('teller').innerText(), /Valid[^]*Role\s+teller/, 'the old policy is whole');

  await Promise.all([press('Write it'), touchAndPull('pull-after')]);
  await press('Back');
  await unplug('teller');
  await plug('teller');
  t.ok(await sees('contractor', card('teller')), 'one message later, the new one is');
  t.same([await reaches('teller', hosts.internet), await reaches('teller', hosts.intranet)], [true, false]);
  await unplug('teller');
});
