import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { METHODS } from '../../../daemon/server/requests.js';
import { workstation } from '../../support/pulsed.js';

const LISTED = '/usr/bin/env';
const grant = { user: 'manager', policy: { name: 'x', rules: [] }, serial: 1, signer: 'me', expires: '2100-01-01' };

/** Who may call each method, as docs/plugins.md has it, with parameters that pass the schema. */
const expected = (user: string, pid: number) => ({
  anyone: {
    status: {},
    why: {},
    person: { user },
    'site.get': {},
    'rules.list': {},
    'answers.list': {},
    'events.list': {},
  },
  'plug-ins': {
    'rules.set': { name: 'x', rules: [] },
    'rules.remove': {},
    launch: { pid, rules: [] },
    'launch.extend': { pid, rules: [] },
    'questions.listen': { scope: 'own' },
    'questions.answer': { id: 1, verdict: 'allow' },
    'answers.forget': {},
    'events.subscribe': {},
  },
  root: {
    'grants.set': grant,
    'grants.renew': { user: 'manager' },
    'grants.end': { user: 'manager', reason: 'the test is over' },
    'grants.list': {},
    'events.report': { kind: 'notice', message: 'Hello.' },
    'site.install': { signed: '' },
    standing: { pid },
    'drives.check': { user: 'manager', device: '/dev/sda', events: ['write'] },
    'trial.set': { user: 'manager', minutes: 0 },
    unload: {},
  },
});

const [ALL, PLUG_IN, READER] = [['anyone', 'plug-ins', 'root'], ['anyone', 'plug-ins'], ['anyone']];
const CALLERS = {
  root: { user: 'root', may: ALL },
  'an ungoverned user under sudo': { user: 'visitor', uid: 0, may: ALL },
  "a governed user's listed program": { user: 'teller', listed: true, may: PLUG_IN },
  "a governed user's listed program under sudo": { user: 'teller', uid: 0, listed: true, may: PLUG_IN },
  "a governed user's other program": { user: 'teller', may: READER },
  "a governed user's other program under sudo": { user: 'teller', uid: 0, may: READER },
  "an ungoverned user's listed program": { user: 'visitor', listed: true, may: PLUG_IN },
  "an ungoverned user's other program": { user: 'visitor', may: READER },
  'a listed program that has been confined': { user: 'teller', listed: true, then: 'confined', may: [] },
  "root's program that has been confined": { user: 'root', then: 'confined', may: [] },
  "whoever holds the connection of root's ended program": { user: 'root', then: 'ended', may: [] },
};

t.test('the table below has every method', async (t) => {
  t.strictSame(Object.values(expected('root', 2)).flatMap(Object.keys).sort(), Object.keys(METHODS).sort());
});

for (const [name, { user, uid, listed, then, may }] of Object.entries(CALLERS)) {
  t.test(`every method, called by ${name}`, async (t) => {
    const box = await workstation(t, { plugins: { programs: [LISTED] } });
    const pid = box.spawn(user, { uid });
    symlinkSync(listed ? LISTED : '/usr/bin/id', join(box.paths.proc, `${pid}/exe`));
    const client = await box.plugin(user, { pid });
    if (then === 'confined') box.kernel.track({ pid }, { confined: true });
    if (then === 'ended') box.exit(pid);

    const [got, wanted] = [{}, {}];
    for (const [callers, methods] of Object.entries(expected(user, box.spawn(user)))) {
      for (const [method, params] of Object.entries(methods)) {
        const fault = await client.call(method, params).then(
          () => undefined,
          (error) => error,
        );
        got[method] = ['forbidden', 'internal', 'unavailable'].includes(fault?.code) ? fault.code : 'admitted';
        wanted[method] = may.includes(callers) ? 'admitted' : 'forbidden';
      }
    }
    t.strictSame(got, wanted);
  });
}

t.test('a method that does not say who may call it is refused to all', async (t) => {
  const box = await workstation(t);
  const [root, definition] = [await box.plugin('root'), METHODS['site.get']];
  t.teardown(() => (METHODS['site.get'] = definition));
  t.match(await root.call('site.get', {}), { serial: 1 });
  METHODS['site.get'] = { ...definition, callers: undefined };
  await t.rejects(root.call('site.get', {}), { code: 'forbidden' });
});
