import { writeFileSync } from 'node:fs';
import t from 'tap';
import { createState } from '../../../firmware-sim/index.js';
import { hosts, plug, tokenOf } from '../../support/guest.js';
import { pin } from '../../support/token-rig.js';
import { officersPage, reaches } from './support.js';

t.test('a new token is enrolled and given a role at the page, and logs in', async (t) => {
  const { page, press, field, card } = await officersPage();
  writeFileSync(tokenOf('new'), JSON.stringify(createState({ applications: 'fido2', storage: 1024 })));
  await plug('new', 'teller');
  await press('Enrol', card('New token'));
  await field('Account').fill('teller');
  await press('Start');
  for (const input of ['#secret', '#secret-again']) await page.locator(input).fill(pin);
  await page.keyboard.press('Enter');
  await press('Give them a role');
  await field('Role').selectOption('teller');
  for (const button of ['Review', 'Sign', 'Done']) await press(button);
  t.ok(await reaches('teller', hosts.intranet));
});
