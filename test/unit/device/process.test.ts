import { chmodSync, readdirSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { probe } from '../../../token/device/index.js';
import { onDeletion } from '../../../token/device/linux/deletion.js';
import { nodeOf } from '../../../token/device/linux/sysfs.js';
import { RemoteTokens } from '../../../token/device/process/remote.js';
import { until } from '../../support/process.js';
import { codeOf, failure } from '../../support/token-rig.js';

const faultyProcess = fileURLToPath(new URL('faulty-process.js', import.meta.url));

t.test('the device process is not trusted', async (t) => {
  const attached = new Set(['ejected', 'pulled']);
  const tokens = new RemoteTokens({ argv: [faultyProcess], account: () => ({}) }, (id) => attached.has(id));
  t.teardown(() => tokens.close());
  const pid = async () => (await tokens.list())[0].id;
  const read = async (id) => {
    const token = await tokens.open(id);
    return failure(token.read()).finally(() => token.close());
  };

  t.equal((await tokens.list())[0].name, 'UV_THREADPOOL_SIZE,MALLOC_ARENA_MAX', 'it inherits no environment');
  t.has(await read('text'), { code: 'malformed' });
  t.same(await read('escape'), { code: 'unavailable', detail: '\\x1b[2J' });
  for (const fault of ['crash', 'flood', 'rubbish', 'leak']) {
    const before = await pid();
    t.has(await read(fault), { code: fault === 'leak' ? 'no failure' : 'unavailable' }, fault);
    t.not(await pid(), before, 'and it is replaced');
  }

  const removed: string[] = [];
  for (const id of ['ejected', 'pulled']) tokens.onRemoval(id, () => removed.push(id));
  await until('the card to leave its reader', () => removed.length > 0);
  t.same(removed, ['ejected']);
  attached.delete('pulled');
  t.ok(await until('the unplugging, which the process never reports', () => removed.includes('pulled')));

  await tokens.close();
  t.equal(await codeOf(tokens.list()), 'cancelled');
});

t.test('a device process that dies while tokens are listed or read is asked again', async (t) => {
  const crashes = t.testdir({ list: '', read: '' });
  const tokens = new RemoteTokens({ argv: [faultyProcess, crashes], account: () => ({}) }, () => true);
  t.teardown(() => tokens.close());
  t.has((await probe(tokens).next()).value, { stored: Buffer.of(1), error: undefined });
  t.same(readdirSync(crashes), [], 'it died at both');
});

t.test('a removal is detected from the deleted device node, without sysfs or udev', async (t) => {
  const nodes = t.testdir({ pulled: '', stays: '', unwatched: '' });
  const onDetach = (id, listener) => onDeletion(`${nodes}/${id}`, listener);
  const tokens = new RemoteTokens({ argv: [faultyProcess], account: () => ({}) }, () => true, onDetach);
  t.teardown(() => tokens.close());
  const removed: string[] = [];
  const watch = (id) => tokens.onRemoval(id, () => removed.push(id));
  ['pulled', 'stays', 'no/folder'].forEach(watch);
  watch('unwatched')();

  chmodSync(`${nodes}/stays`, 0o660);
  for (const id of ['unwatched', 'pulled']) rmSync(`${nodes}/${id}`);
  await until('the removal', () => removed.length > 0);
  t.same(removed, ['pulled']);
  t.equal(nodeOf('3-1.4:17'), '/dev/bus/usb/003/017');
});
