import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { handsOn, openBrowser } from '../../support/browser.js';
import { servePage, soon } from '../../support/page-rig.js';

t.test('roles are edited, and signed only within the ceiling', async (t) => {
  const { page: served, practice, folder } = await servePage(t, { bank: { absent: false } });
  const file = join(folder, 'roles/teller.yaml');
  const original = readFileSync(file, 'utf8')
    .replace('rules:\n', '# Agreed with audit.\nrules:\n')
    .replace('floor-printer]', 'floor-printer] # Not the HR server.');
  writeFileSync(file, original);
  const { page, main, press, go, field, sees, inspect, control } = await openBrowser(t, served.link, handsOn(practice));
  const rule = (number) => main.getByRole('group', { name: `Rule ${number}`, exact: true });
  const yaml = field("The role's YAML");
  const yamlHas = (pattern) => soon(`${pattern}`, async () => pattern.test(await yaml.inputValue()));

  await go('Roles');
  await sees('7 tests passed');
  await inspect(t, 'roles');
  await press(/^teller/);

  await t.test('the form changes the YAML, and only what was changed', async (t) => {
    await field('Sun', rule(3)).click();
    await field('Hours', rule(3)).fill('07:30-18:00');
    await yamlHas(/07:30/);
    await inspect(t, 'role');
    await press('Save');
    await sees('Saved as teller.yaml');
    const changed = original.replace(
      '{ days: [mon-fri], hours: "08:00-18:00" }',
      '{ days: [mon-fri, sun], hours: "07:30-18:00" }',
    );
    t.equal(readFileSync(file, 'utf8'), changed);
  });

  await t.test('the YAML changes the form, and an error shows in its rule and on its line', async (t) => {
    await yaml.fill((await yaml.inputValue()).replace('floor-printer]', 'floor-pinter]'));
    t.ok(await sees('Did you mean "floor-printer"?', rule(1)));
    t.match(await main.locator('.yaml-lines .error').innerText(), /floor-pinter/);
    await inspect(t, 'role-error');
    await press('Save');
    await sees(/teller\.yaml:8:\d+: unknown zone/);
    await press('Discard changes');
    await yamlHas(/floor-printer\]/);
    await yaml.fill('rules: [');
    t.ok(await sees('The form comes back'));
    await press('Discard changes');
  });

  await t.test('may they…?', async (t) => {
    await field('File or resource').fill('finance-share');
    await press('Ask');
    t.ok(await sees('It depends on the time: read /srv/finance.'));
    await field('Action').selectOption('connect to');
    await field('Address or resource').fill('floor-printer');
    await press('Ask');
    await sees('Yes: connect to 10.20.0.90:443');
    await press('Keep as a test');
    t.ok(await sees('8 tests passed'));
    await field('floor-printer', rule(1)).click();
    t.ok(await sees('1 of 8 tests failed'));
    t.ok(await sees('No: connect to 10.20.0.90:443'));
    await press('Discard changes');
  });

  await t.test('what is typed outlives the lock', async (t) => {
    await go('Roles');
    await press('New role');
    await field('Name').fill('payroll');
    await press('Add a file rule');
    await field('Change', rule(2)).click();
    await field('hr-share', rule(2)).click();
    await yamlHas(/hr-share/);
    await press('Lock', page);
    await press('Unlock as officer');
    practice.touch(await soon('the sensor', practice.waiting));
    await yamlHas(/name: payroll[^]*allow: \[read, write\]\n {4}paths: \[hr-share\]/);
    await press('Save');
    t.ok(await sees('Saved as payroll.yaml'));
  });

  await t.test('what is beyond the ceiling is shown, and cannot be signed', async (t) => {
    await go('People');
    await press('teller');
    await press('Change role');
    await field('Role').selectOption('payroll');
    await press('Review');
    t.match(await main.getByRole('alert').innerText(), /Beyond the ceiling of officer[^]*Change hr-share/);
    t.equal(await control('Sign').count(), 0);
    await inspect(t, 'beyond-ceiling');
    await press('Cancel');
    await field('Signed by').selectOption('The root token');
    await press('Review');
    await control('Sign').waitFor();
    t.equal(await main.getByRole('alert').count(), 0, 'the root has no ceiling');
  });
});
