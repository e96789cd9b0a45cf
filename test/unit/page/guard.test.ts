import {
  chmodSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import { startingUid } from '../../../token/page/guard.js';
import { ownerIn } from '../../../token/page/peer.js';
import { checkout } from '../../machine/host.js';
import { clientOf, pageRig, servePage, soon } from '../../support/page-rig.js';
import { start } from '../../support/process.js';

t.test('who gets in', async (t) => {
  const { raw, call, origin, secret } = await servePage(t);
  const { port } = new URL(origin);
  const status = async (headers, path = '/api/draftSite', options = {}) =>
    (await raw(path, { headers, ...options })).status;
  t.equal(await status({}), 200);
  t.equal(
    await status({ host: `127.0.0.1:${port}` }, undefined, { hostname: '::ffff:127.0.0.1' }).catch(
      ({ code }) => code === 'EAFNOSUPPORT' && 200,
    ),
    200,
    'from an IPv6 socket too',
  );
  for (const authorization of [undefined, '', `Bearer ${secret}x`, `Bearer ${secret.slice(1)}`])
    t.equal(await status({ authorization }), 401);
  t.equal(await status({ authorization: undefined, cookie: `key=${secret}` }), 401);
  t.equal(await status({ authorization: undefined }, '/api/watch'), 401);
  t.equal(await status({ origin: undefined }), 401);
  for (const other of ['null', 'http://127.0.0.1:1', `http://localhost:${port}`])
    t.equal(await status({ origin: other }), 403, other);
  for (const host of [`rebound.example:${port}`, `localhost:${port}`, '127.0.0.1'])
    t.equal(await status({ host }, '/', { method: 'GET' }), 403, host);
  for (const path of ['/api/roles', '/../server.js', '/static/page.js'])
    t.equal(await status({}, path, { method: 'GET' }), 404, path);

  const { headers, text } = await raw('/', { method: 'GET', headers: { authorization: undefined, origin: undefined } });
  t.match(headers['content-security-policy'], /^default-src 'none'; script-src 'self';/);
  t.notMatch(headers['content-security-policy'], /unsafe|\*|https?:|data:/);
  t.same([headers['set-cookie'], text.includes(secret)], [undefined, false]);

  await t.rejects(call('constructor'), { code: 'usage' });
  await t.rejects(call('enrol', { user: 'a:b', device: '1', isOfficer: false }), { message: '"a:b" cannot be used.' });
  t.notMatch((await raw('/api/answer', { body: '{"answer": 24681357x' })).text, /2468/);
  t.match(
    (await raw('/api/openFile', { headers: { 'content-length': 1e9 } })).text,
    /too-large/,
    'refused before it is sent',
  );
});

t.test("another user's connection gets nothing, even with the secret", async (t) => {
  const { raw } = await servePage(t, { uid: process.getuid() + 1 });
  t.match(await raw('/api/draftSite'), { status: 403, text: /another user/ });
  t.equal((await raw('/', { method: 'GET' })).status, 403);

  t.same(
    [startingUid(0, '1000'), startingUid(0, ''), startingUid(1001, '1000')],
    [1000, 0, 1001],
    'under sudo it is who typed it',
  );

  const row = (uid, inode) =>
    `  3: 0100007F:D2F0 0100007F:1F90 01 00000000:00000000 00:00000000 00000000  ${uid}  0 ${inode} 1`;
  const owner = (table) => ownerIn(table, '0100007F:D2F0', '0100007F:1F90');
  t.same([owner(row(1000, 77)), owner(row(0, 0))], [1000, undefined], "a closed socket is not taken for root's");
});

t.test('the lock', async (t) => {
  const { call, perform, state, portOf, officer, second, teller, by, lines, folder } = await pageRig(t, {
    bank: { absent: false },
  });
  const unlock = (sim, options?) => perform('unlock', { device: portOf(sim) }, options);
  await perform('revoke', { user: 'second', what: 'appointment', signer: { first: 'root' } });

  await call('provision', { user: 'teller', device: portOf(teller), signer: by(officer) });
  const { id } = await soon('the review', () => state().activity?.prompt);
  await call('lock');
  await soon('the lock', () => state().locked);
  await call('answer', { prompt: id, answer: true });
  t.notMatch(lines.at(-1), /teller|second/);
  for (const name of ['roles', 'organisation', 'waiting']) await t.rejects(call(name), { code: 'locked' });
  await t.rejects(call('unblock', { device: portOf(teller) }), { code: 'locked' });

  t.same([(await unlock(teller)).code, (await unlock(second)).code], ['not-permitted', 'not-permitted']);
  t.equal((await unlock(officer, { onTouch: () => 'a stranger' })).code, 'no-match');
  t.equal(state().locked, true);
  t.match(await unlock(officer), { isUnlocked: true, seen: ['officer to unlock the desk'] });
  t.equal(
    (await call('person', { user: 'teller' })).history.filter(({ kind }) => kind === 'policy').length,
    1,
    'what was under review was not signed',
  );

  await t.test('a PIN reaches neither the state nor the desk folder', async (t) => {
    t.equal((await perform('changePin', { device: portOf(teller) }, { secrets: ['246810', 'ka-97531'] })).code, 'ok');
    const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
    t.notMatch(
      [...lines, ...files.map(({ parentPath, name }) => readFileSync(join(parentPath, name)))].join(),
      /ka-97531/,
    );
  });
});

t.test('use puts the lock off, and queries do not', async (t) => {
  const { call } = await servePage(t, { lockAfterMs: 60_000 });
  const { now } = Date;
  t.teardown(() => (Date.now = now));
  const after = (seconds, name) => ((Date.now = () => now() + seconds * 1000), call(name));
  await after(40, 'active');
  t.ok(await after(80, 'draftSite'));
  await t.rejects(after(110, 'draftSite'), { code: 'locked' });
  await call('active');
  await t.rejects(call('draftSite'), { code: 'locked' });
});

t.test('pulse-token desk', async (t) => {
  const home = mkdtempSync(join(tmpdir(), 'home-'));
  t.teardown(() => rmSync(home, { recursive: true }));
  function launch(opener: string, ...options: string[]) {
    writeFileSync(join(home, 'xdg-open'), `#!/bin/sh\n${opener}\n`);
    chmodSync(join(home, 'xdg-open'), 0o755);
    const env = { HOME: home, PATH: home, PULSE_DESK: join(home, 'desk'), SUDO_UID: '' };
    const desk = start([process.execPath, join(checkout, 'dist/token/bin/pulse-token.js'), 'desk', ...options], {
      env,
    });
    t.teardown(() => desk.child.kill());
    return desk;
  }

  const opened = launch('echo "$@" >"$HOME/arguments"');
  const file = await soon(
    'the browser',
    () => existsSync(join(home, 'arguments')) && readFileSync(join(home, 'arguments'), 'utf8').trim(),
  );
  const [, link] = /url=([^"]+)/.exec(readFileSync(file, 'utf8'));
  const client = clientOf(link);
  t.equal(statSync(file).mode & 0o777, 0o600);
  t.notOk(
    [file, opened.output.stdout, opened.output.stderr].join().includes(client.secret),
    'the browser is given a private file',
  );
  (await client.send('/api/watch')).on('error', () => {}).resume();
  t.ok(await soon('the file to go', () => !existsSync(file)));
  await client.call('quit');
  t.equal((await opened.result).status, 0);

  for (const desk of [launch('exit 3'), launch('exit 3', '--no-open')]) {
    const [, port] = await desk.expect(/^http:\/\/127\.0\.0\.1:(\d+)\/#key=[\w-]{43}$/m);
    const listening = `0100007F:${Number(port).toString(16).toUpperCase().padStart(4, '0')} 00000000:0000 0A`;
    t.match(readFileSync('/proc/net/tcp', 'latin1'), listening, 'it listens on loopback alone');
    desk.child.kill('SIGINT');
    t.equal((await desk.result).status, 0);
  }
  t.same(readdirSync(home).sort(), ['arguments', 'xdg-open']);
});
