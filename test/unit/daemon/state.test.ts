import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { UIDS, workstation } from '../../support/pulsed.js';

// Written by the first release. Never regenerate it: a new format gets a sample of its own.
const SAMPLE = new URL('../../../../test/unit/daemon/state-1.json', import.meta.url);

t.test('state in format 1 opens', async (t) => {
  const box = await workstation(t, null, (box) => {
    for (const [name, content] of Object.entries(JSON.parse(readFileSync(SAMPLE, 'utf8')))) {
      const path = join(dirname(box.paths.run), name);
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content));
    }
    box.directoryUp = false;
    box.kernel.processes.get(box.spawn('manager', { pid: 500 })).started = 9;
    box.kernel.lease(UIDS.manager, 30_000);
  });
  const verdicts = (pid) =>
    ['/srv/hr/staff', '/srv/hr/pay', '/opt', '10.20.0.11:80', '10.20.0.50:80'].map(
      (what) => box.kernel.judge(pid, what).verdict,
    );
  t.strictSame(verdicts(box.spawn('manager')), ['allow', 'ask', 'deny', 'allow', 'deny']);
  t.strictSame(verdicts(500), ['allow', 'allow', 'deny', 'deny', 'deny']);
  t.equal(box.kernel.tables.get(UIDS.teller).trial, true);
  const root = await box.plugin('root');
  t.equal((await root.call('site.get', {})).serial, 5);
  t.notMatch(box.logged.join('\n'), /unusable/);
});

t.test('a change that cannot be saved is refused whole', async (t) => {
  const box = await workstation(t);
  for (const kind of ['sets', 'grants']) rmSync(join(box.paths.run, 'daemon', kind), { recursive: true });
  const visitor = await box.plugin('visitor');
  await t.rejects(visitor.setRules('x', [{ deny: 'read', paths: '/opt' }]), { code: 'internal', message: /ENOENT/ });
  await t.rejects(box.grant('teller', [{ allow: 'connect', to: 'intranet' }]), { code: 'internal', message: /ENOENT/ });
  t.equal(box.kernel.judge(box.spawn('visitor'), '/opt').verdict, 'allow');
  t.equal(box.kernel.judge(box.spawn('teller'), '10.20.0.10:80').verdict, 'deny');
});
