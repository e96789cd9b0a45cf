import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ajv } from 'ajv';
import { load } from 'js-yaml';
import t from 'tap';
import { checkPolicy, compileSite, readPolicyFile, readSiteFile } from '../../../policy-schema/index.js';
import { SCHEMAS } from '../../../policy-schema/schema/definitions.js';
import { checkout } from '../../machine/host.js';
import { testPage } from '../../support/docs.js';
import { run } from '../../support/process.js';
import { examples, fileOf } from './fixtures.js';

const cwd = join(examples, 'bank');
const pulsePolicy = (words, input) =>
  run([process.execPath, join(checkout, 'dist/policy-schema/bin/pulse-policy.js'), ...words.split(' ')], {
    cwd,
    input,
    env: { PULSE_SITE: 'site.yaml' },
  });

t.test('the commands in the manual', (t) => testPage(t, 'docs/policy.md', { cwd }));

t.test('every example passes its tests and fits the published schemas', async (t) => {
  const published = (kind) => JSON.parse(readFileSync(join(examples, `../schemas/${kind}.schema.json`), 'utf8'));
  const fits = {};
  for (const kind of ['policy', 'site']) {
    t.strictSame(
      published(kind),
      SCHEMAS[kind],
      `schemas/${kind}.schema.json is what "pulse-policy schema ${kind}" prints`,
    );
    fits[kind] = new Ajv({ allowUnionTypes: true }).compile(published(kind));
  }
  for (const folder of readdirSync(examples).map((name) => join(examples, name))) {
    const site = compileSite(readSiteFile(join(folder, 'site.yaml')).document);
    for (const name of readdirSync(folder).filter((name) => name.endsWith('.yaml'))) {
      const path = join(folder, name);
      t.ok(fits[name === 'site.yaml' ? 'site' : 'policy'](load(readFileSync(path, 'utf8'))), name);
      if (name !== 'site.yaml')
        t.strictSame(checkPolicy(readPolicyFile(path), site), { failures: [], warnings: [] }, name);
    }
  }
});

t.test('exit statuses and JSON', async (t) => {
  const explained = await pulsePolicy('explain teller.yaml --connect [::ffff:10.20.0.53]:53 --protocol UDP --json');
  t.match(JSON.parse(explained.stdout), {
    verdict: 'allow',
    rules: [
      { layer: 'admin', file: 'site.yaml', line: 20 },
      { layer: 'token', line: 6 },
    ],
  });
  t.match(await pulsePolicy('explain teller.yaml --connect 010.1.1.1:80'), {
    status: 2,
    stdout: /^$/,
    stderr: /--connect: .*leading zero/,
  });
  t.match(await pulsePolicy('explain manager.yaml --connect www.example.com:443'), { stdout: /not looked up/ });
  t.match(await pulsePolicy('chek'), { status: 2, stderr: /Did you mean check/ });

  const failed = await pulsePolicy('check - --json', `${fileOf()}tests: { read: /srv/hr/a, expect: allow }`);
  t.equal(failed.status, 1);
  t.match(JSON.parse(failed.stdout), { ok: false, errors: [{ code: 'test-failed', line: 5 }] });
  const hostile = await pulsePolicy('check -', fileOf('allow: connect, to: "\\e[2J\\u202e"'));
  t.match(hostile, { status: 1, stderr: '"\\x1b[2j\\u{202e}"' });
});

t.test('init writes a valid site and overwrites nothing', async (t) => {
  const file = join(t.testdir(), 'site.yaml');
  t.match(await pulsePolicy(`init --site ${file} --name first`), { status: 0 });
  t.match(await pulsePolicy(`init --site ${file} --name second`), { status: 1, stderr: /exists already/ });
  t.equal(compileSite(readSiteFile(file).document).document.organisation, 'first');
});

t.test('check warns of a program that no process runs', async (t) => {
  const folder = t.testdir({ launcher: '#!/bin/sh\n', notes: 'text' });
  const programs = [join(folder, 'launcher'), join(folder, 'notes'), folder, join(folder, 'absent'), '/usr/bin/cat'];
  const rules = programs.map((program) => ({ deny: 'connect', to: 'intranet', program }));
  const policy = { version: 1, name: 'programs', rules: [{ allow: 'connect', to: 'intranet' }, ...rules] };
  const { warnings } = JSON.parse((await pulsePolicy('check - --json', JSON.stringify(policy))).stdout);
  t.strictSame(
    warnings.map(({ code, message }) => `${code}: ${message.split(': ').at(-1)}`),
    ['it is a script, and the process runs its interpreter', 'it is not an ELF executable', 'it is not a file'].map(
      (reason) => `not-a-program: ${reason}`,
    ),
  );
});
