import t from 'tap';
import { runAs, until } from '../../support/guest.js';
import { canRead, logIn, shAs, staffFile, startAs } from './support.js';

t.test('questions', async (t) => {
  await logIn(t, 'manager');
  const read = (program?) => canRead('manager', staffFile, program);

  await t.test('answered by a script', async (t) => {
    const asker = startAs(t, 'manager', ['pulsectl', 'ask', '--json']);
    await asker.expect(/listening/);
    const answer = async (line) => {
      const [question] = await asker.expect(/^\{.*\}$/m);
      asker.child.stdin.write(`${line}\n`);
      return JSON.parse(question);
    };

    const [allowed, question] = await Promise.all([read(), answer('allow')]);
    t.equal(allowed, true);
    t.match(question, { caller: { program: '/usr/bin/cat' }, target: staffFile, resource: 'hr-share', blocking: true });
    t.equal((await Promise.all([read(), answer('deny')]))[0], false, 'once means once');

    const twice = () => runAs('manager', `read a <${staffFile} && read b <${staffFile}`);
    t.equal((await Promise.all([twice(), answer('allow process')]))[0].status, 0, 'one answer serves the process');
    t.match((await Promise.all([twice(), answer('deny')]))[0].stderr, 'Permission denied', 'and not the next one');

    await Promise.all([read('head'), answer('allow always')]);
    await Promise.all([read('tail'), answer('deny always')]);
    asker.child.stdin.end();
    t.equal((await asker.result).status, 0, 'it ends with its input');
  });

  await t.test('remembered, learned from and withdrawn', async (t) => {
    t.equal(await read('head'), true, 'with nobody there to ask');
    t.equal(await read(), false, 'for that program alone');
    const list = await shAs('manager', 'pulsectl answers list');
    t.match(list, `/usr/bin/tail may not read ${staffFile}, always`);

    const learned = JSON.parse(await shAs('manager', 'pulsectl learn answers --json'));
    const about = (program) => learned.tests.filter((test) => test.program === program);
    t.same(about('/usr/bin/head'), [{ read: staffFile, program: '/usr/bin/head', expect: 'allow' }]);
    t.same(learned.rules, [{ allow: ['read'], paths: [staffFile], program: '/usr/bin/head' }]);

    const [, id] = /(\d+) +\/usr\/bin\/head may read/.exec(list);
    t.match(await runAs('visitor', ['pulsectl', 'answers', 'forget', id]), { status: 1, stderr: 'you have no answer' });
    await shAs('manager', ['pulsectl', 'answers', 'forget', id]);
    t.equal(await read('head'), false);
    t.match(await runAs('manager', 'pulsectl answers forget --all'), { status: 0, stderr: 'Withdrew 1 answer.' });
  });

  await t.test('answered at a terminal', async (t) => {
    const terminal = startAs(t, 'manager', ['script', '-qec', 'pulsectl ask', '/dev/null']);
    await terminal.expect(/Waiting for questions/);
    const reading = read();
    await terminal.expect(
      /\/usr\/bin\/cat \(process \d+\) wants to read \/srv\/hr\/staff\.txt \(hr-share\)[^]*Allow\?/,
    );
    terminal.child.stdin.write('y\r');
    t.equal(await reading, true);

    const interrupted = read();
    await terminal.expect(/wants to read[^]*Allow\?/);
    terminal.child.stdin.write('\x03');
    t.equal((await terminal.result).status, 0);
    t.equal(await interrupted, false, 'Ctrl-C answers nothing');
  });

  await t.test('answered in advance by a launch', async (t) => {
    const script = `sh -c 'cat ${staffFile}' >/dev/null && echo granted && exec cat`;
    const launched = startAs(t, 'manager', ['pulsectl', 'run', '--read', 'hr-share', 'sh', '-c', script]);
    await launched.expect(/granted/);
    t.equal(await read(), false, 'for that instance alone');
    launched.child.stdin.end();
    t.equal((await launched.result).status, 0);
    t.ok(await until('its rules to go', async () => (await shAs('manager', 'pulsectl rules list --json')) === '[]'));

    const beyond = await runAs('manager', ['pulsectl', 'run', '--write', 'hr-share', 'touch', '/srv/hr/new']);
    t.match(beyond, { status: 1, stderr: 'Permission denied' }, 'and never beyond the signed policy');
  });
});
