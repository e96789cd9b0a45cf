import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { rulesOf, splitPeer } from '../../../daemon/plugins/launch/authority.js';
import { boundsOf } from '../../../daemon/plugins/launch/confinement.js';
import { findProgram, runHeld } from '../../../daemon/plugins/launch/held-process.js';
import {
  withAbsolutePaths,
  checkEntryResources,
  checkFlagPaths,
} from '../../../daemon/plugins/launch/resource-names.js';
import { compileRules, decide, parseAddress, validateRules } from '../../../policy-schema/index.js';
import { until } from '../../support/process.js';
import { bank, seeded, temporaryDirectory } from './support.js';

t.test('flags become rules', async (t) => {
  const home = temporaryDirectory(t);
  mkdirSync(`${home}/real/deep`, { recursive: true });
  symlinkSync('real/deep', `${home}/link`);
  const authority = {
    read: ['link', 'link/..', 'hr-share', '~/real'],
    write: ['link/new/file'],
    connect: ['intranet:443', '[fd00:20::10]:8000-8100', 'fd00:20::/32'],
    listen: ['loopback:8080'],
  };
  t.same(rulesOf(authority, { home, cwd: home, resources: ['hr-share'] }), [
    { allow: ['read'], paths: [`${home}/real/deep`, `${home}/real`, 'hr-share'] },
    { allow: ['read', 'write'], paths: [`${home}/real/deep/new/file`] },
    { allow: ['connect'], to: ['intranet'], ports: ['443'] },
    { allow: ['connect'], to: ['fd00:20::10'], ports: ['8000-8100'] },
    { allow: ['connect'], to: ['fd00:20::/32'] },
    { allow: ['listen'], from: ['loopback'], ports: ['8080'] },
  ]);
  t.throws(() => rulesOf({ read: [''] }, { home, cwd: home, resources: [] }), { code: 'bad-path' });
  t.same(splitPeer('intranet:'), { peer: 'intranet:', port: undefined }, 'a missing port does not mean every port');
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(...'[]:a1.') }), (text) => {
      const { peer, port } = splitPeer(text);
      return [peer, `[${peer}]`].some((host) => text === (port ? `${host}:${port}` : host));
    }),
    seeded,
  );
});

t.test('a bare word is a resource, or a file where it was typed', async (t) => {
  const resources = ['hr-share'];
  const here = process.cwd();

  t.doesNotThrow(() => checkEntryResources({ read: ['hr-share', '~', '~/a', '/b'], connect: ['intranet'] }, resources));
  for (const key of ['read', 'write', 'exec']) {
    t.throws(() => checkEntryResources({ [key]: ['Documents'] }, resources), {
      code: 'bad-entry',
      message: '"Documents"',
    });
  }

  t.doesNotThrow(() => checkFlagPaths({ read: ['hr-share', '.', here], write: ['not-made-yet'] }, resources));
  t.throws(() => checkFlagPaths({ read: ['hr-shar'] }, resources), {
    code: 'no-file',
    hint: 'did you mean "hr-share"',
  });
  t.throws(() => checkFlagPaths({ exec: ['./absent'] }, resources), { message: 'there is no ./absent' });

  t.same(withAbsolutePaths({ write: ['hr-share', 'Documents', './hr-share', '~', '~/a', '/b'] }, resources).write, [
    ...['hr-share', `${here}/Documents`, `${here}/hr-share`],
    ...['~', '~/a', '/b'],
  ]);
});

t.test('the bounds of a confinement', async (t) => {
  const site = bank();
  const scratch = temporaryDirectory(t);
  const verdicts = (rules, actions) => {
    const written = validateRules([...rules, ...boundsOf({ program: '/bin/sh', scratch, rules }, {})], 'launch');
    const user = compileRules(written, { site, source: 'launch' });
    const set = { settings: site.settings, governed: false, admin: [], token: [], user };
    return actions.map((action) => decide(set, action, { minute: 0 }).verdict);
  };
  const file = (event, path) => ({ event, path });
  const web = { event: 'connect', address: parseAddress('203.0.113.10'), port: 80, protocol: 'tcp' };

  const allowed = [file('read', '/home/a/doc'), file('exec', '/usr/bin/cat'), file('write', `${scratch}/x`)];
  const denied = [
    ...[file('write', '/home/a/doc'), file('read', '/home/a/other'), file('exec', `${scratch}/x`)],
    ...[file('write', '/run/pulsed/pulsed.sock'), file('write', '/proc/1/mem'), file('read', '/tmp/other')],
    ...[web, { ...web, event: 'listen' }, { event: 'socket', family: 40, type: 1 }],
    { event: 'capability', capability: 21 },
  ];
  const viewer = [{ allow: ['read'], paths: ['/home/a/doc'] }];
  t.same(verdicts(viewer, [...allowed, ...denied]), [...allowed.map(() => 'allow'), ...denied.map(() => 'deny')]);

  const both = [web, { ...web, port: 22 }];
  t.same(verdicts([{ allow: ['connect'], to: ['anywhere'] }], both), ['allow', 'allow']);
  t.same(verdicts([{ allow: ['connect'], to: ['anywhere'], ports: [80] }], both), ['allow', 'deny']);
  t.same(verdicts([{ allow: ['read'], paths: ['/'] }], [file('read', '/a'), file('write', '/a')]), ['allow', 'deny']);
  t.throws(() => boundsOf({ program: '/bin/sh', scratch, rules: [], display: 'wayland' }, {}), { code: 'no-display' });
});

t.test('a held program', async (t) => {
  const cwd = temporaryDirectory(t);
  const start = (...command) => ({ command, cwd, environment: process.env, ownSession: true });

  let held;
  const script = 'echo "$$ $1" >ran; test ! -e /proc/self/fd/3 && exit 7';
  const status = await runHeld(start('/bin/sh', '-c', script, 'sh', '$(a) "b"'), async (pid) => {
    held = pid;
    t.notOk(existsSync(`${cwd}/ran`), 'has not run');
  });
  t.equal(status, 7, 'does not inherit the gate, and gives its status');
  t.equal(readFileSync(`${cwd}/ran`, 'utf8'), `${held} $(a) "b"\n`, 'keeps its pid and its arguments');

  t.equal(await runHeld(start('/bin/sh', '-c', 'kill -TERM $$'), async () => {}), 143);

  const refusal = new Error('refused');
  await t.rejects(
    runHeld(start('/bin/sh', '-c', 'echo >leaked'), (pid) => ((held = pid), Promise.reject(refusal))),
    refusal,
  );
  await until('it to end', () => !existsSync(`/proc/${held}`));
  t.notOk(existsSync(`${cwd}/leaked`), 'never runs if its rules were refused');

  writeFileSync(`${cwd}/plain`, '');
  t.equal(findProgram('sh', cwd, `${cwd}:/bin`), '/bin/sh');
  t.throws(() => findProgram('./plain', cwd), { code: 'no-program', message: './plain is not an executable file' });
  t.throws(() => findProgram('plain', cwd, cwd), { code: 'no-program', message: 'plain is not on the PATH' });
});
