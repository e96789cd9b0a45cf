import { verify, X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { createState, loadState, saveState, SimulatedToken } from '../../../firmware-sim/index.js';
import { run } from '../../support/process.js';
import { CardHost, FidoHost } from './host.js';

const checkout = join(import.meta.dirname, '../../../..');

t.test('a token stored in version 1 still works', async (t) => {
  const token = new SimulatedToken(loadState(join(checkout, 'test/unit/simulator/version-1.sim')));
  token.setFingers('ann');
  const { get } = await (await FidoHost.open(token)).assert({ 4: { largeBlobKey: true }, 5: { uv: true } });
  t.same([get(4).get('name'), get(7).length], ['ann', 32]);
  const card = await CardHost.open(token);
  t.equal(await card.pin('314159'), '9000');
  const { publicKey } = new X509Certificate((await card.send('00f99a00 000000')).data);
  t.ok(verify('sha256', Buffer.from('pay'), publicKey, (await card.sign('pay')).data.subarray(4)));
  t.same((await card.get('5f5001')).data.subarray(4), Buffer.alloc(256, 7));
});

t.test('a spent try is on disk before the host hears of it, or the host never hears', async (t) => {
  const folder = t.testdir();
  let file = join(folder, 'a.sim');
  const card = await CardHost.open(new SimulatedToken(createState(), { save: (state) => saveState(file, state) }));
  t.same(readdirSync(folder), [], 'nothing is written while nothing changes');
  t.equal(await card.pin('000000'), '63c7');
  t.same([loadState(file).pin.tries, readdirSync(folder), statSync(file).mode & 0o777], [7, ['a.sim'], 0o600]);
  file = join(folder, 'gone/a.sim');
  await t.rejects(card.pin('000000'), { message: 'the token is unplugged' });
});

t.test('a file that is not a whole token is refused by name', async (t) => {
  const file = join(t.testdir(), 'a.sim');
  const state = createState();
  for (const [content, problem] of [
    ['', 'is not a simulated token'],
    ['null', 'is not a simulated token'],
    [JSON.stringify({ ...state, version: 2 }), 'was written by a newer pulse-sim'],
    [JSON.stringify({ ...state, piv: { ...state.piv, keys: { '9a': {} } } }), 'is damaged'],
    [JSON.stringify({ ...state, sensor: null }), 'is damaged'],
  ]) {
    writeFileSync(file, content);
    t.throws(() => loadState(file), { message: `${file} ${problem}` });
  }
});

t.test('pulse-sim creates and describes a token, and explains each refusal', async (t) => {
  const cwd = t.testdir();
  const bin = join(checkout, 'dist/firmware-sim/bin/pulse-sim.js');
  const sim = (words: string, input = '') => run([process.execPath, bin, ...words.split(' ')], { cwd, input });
  t.has(await sim('create a.sim --applications piv --finger ann,bob --pin-stdin', '314159\n'), { status: 0 });
  t.match(loadState(join(cwd, 'a.sim')), { pin: { value: '333134313539' }, fido: undefined });
  t.has(JSON.parse((await sim('info a.sim --json')).stdout), { fingers: ['ann', 'bob'], plugged: false });

  const before = readFileSync(join(cwd, 'a.sim'));
  t.match(await sim('create a.sim'), { status: 1, stderr: 'error: a.sim exists; add --force' });
  t.match(await sim('create a.sim --force --storage 1'), { status: 2, stderr: 'error: storage must be 64 to 65535' });
  t.same(readFileSync(join(cwd, 'a.sim')), before);
  t.match(await sim('plug b.sim'), { status: 1, stderr: 'error: b.sim does not exist' });
  t.match(await sim('fault a.sim smoke'), { status: 2, stderr: 'Allowed choices are none, pull-before' });
});
