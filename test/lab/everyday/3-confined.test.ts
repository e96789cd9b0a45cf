import { readdirSync, readFileSync } from 'node:fs';
import t from 'tap';
import { asUser, runAs, sh, start, until, stayLoggedIn } from '../../support/guest.js';
import { isDeniedOnce, isQuiet } from '../../support/denials.js';

const HOME = '/home/manager';
const confined = (flags, command) => `cd && pulsectl run --confine ${flags} -- ${command}`;
const textOf = (path) => readFileSync(path, 'utf8');

t.test('runtimes find a private /dev/shm, terminals and home', async (t) => {
  await stayLoggedIn(t, 'manager');
  await sh(
    asUser('manager', 'cd && git config --global user.name Manager && git init -q project && echo x >/dev/shm/outside'),
  );
  const python = (code) => confined('', `python3 -I -c '${code}'`);
  await isQuiet(t, 'manager', python('import multiprocessing; print(multiprocessing.Pool(1).map(abs, [-7]))'), '[7]');
  await isQuiet(
    t,
    'manager',
    python('import os; print(os.listdir("/dev/shm"), os.ttyname(os.openpty()[1]))'),
    '[] /dev/pts/0',
  );
  await isQuiet(t, 'manager', `cd ~/project && pulsectl run --confine --write . -- git status`, 'No commits yet');
  await isQuiet(t, 'manager', confined('--read .gitconfig', 'sh -c "cd && git config user.name"'), 'Manager');
  await isDeniedOnce(
    t,
    'manager',
    confined('', `cat ${HOME}/.gitconfig`),
    `${HOME}/.gitconfig`,
    /launched with these limits/,
  );

  const toStderr = confined('', 'sh -c "echo written >/dev/stderr"');
  await isQuiet(t, 'manager', ['script', '-qec', toStderr, '/dev/null'], 'written');
  await isQuiet(t, 'manager', `${toStderr} 2>errors && cat errors`, 'written');
});

t.test('an editor saves its document, and can plant nothing beside it', async (t) => {
  await stayLoggedIn(t, 'manager');
  for (const folder of [HOME, '/tmp', '/srv/finance/drafts']) {
    const document = `${folder}/a.txt`;
    await sh(
      `mkdir -p ${folder} && echo a >${document} && echo secret >${folder}/other.txt && chown manager ${document}`,
    );
    const before = readdirSync(folder);
    const edit = (command) => `cd ${folder} && pulsectl run --confine --write a.txt -- ${command}`;
    await isQuiet(t, 'manager', edit('sed -i s/a/b/ a.txt'));
    await isQuiet(t, 'manager', edit('vim.tiny -u NONE -es -c s/b/c/ -c wq a.txt'));
    await isQuiet(t, 'manager', edit('sh -c "echo d >>a.txt"'));
    t.equal(textOf(document), 'c\nd\n', folder);
    t.match(await runAs('manager', edit('cat other.txt')), { status: 1, stdout: /^$/ });

    const planted = await runAs('manager', edit('sh -c "echo x >.profile; echo work >b.txt; ln -sf other.txt a.txt"'));
    const [, kept] = /b.txt was not saved .* Its content is in (.*)\.$/m.exec(planted.stderr) ?? [];
    t.strictSame(
      [planted.status, textOf(kept), textOf(document)],
      [1, 'work\n', 'c\nd\n'],
      'nothing is lost or leaked',
    );
    await sh('rm -r /tmp/pulse-run-*');
    t.strictSame(readdirSync(folder), before);
  }
  t.not(textOf(`${HOME}/.profile`), 'x\n');
});

t.test('a document that does not exist yet is saved by rename too', async (t) => {
  await stayLoggedIn(t, 'manager');
  await isQuiet(t, 'manager', confined('--write new.txt', `sh -c 'echo a >.new && mv .new new.txt'`));
  await isQuiet(t, 'manager', confined('--write results', `sh -c 'mkdir results && echo b >results/b'`));
  t.strictSame([textOf(`${HOME}/new.txt`), textOf(`${HOME}/results/b`)], ['a\n', 'b\n']);
});

t.test('why names the process that a confined program may not signal', async (t) => {
  await stayLoggedIn(t, 'manager');
  const command = `sleep 60 >&- 2>&- & ${confined('', 'kill $!')}`;
  const guard = 'signalling a process outside the confinement';
  await isDeniedOnce(t, 'manager', command, guard, /confinement \(process \d+, \/usr\/bin\/sleep\)/);
});

t.test('what is learnt from a save replays', async (t) => {
  await stayLoggedIn(t, 'manager');
  const learn = 'cd && echo a >b.txt && pulsectl learn program -o sed.yaml -- sed -i s/a/b/ b.txt';
  await sh(asUser('manager', learn));
  await isQuiet(t, 'manager', `${confined('--policy sed.yaml', 'sed -i s/b/c/ b.txt')} && cat b.txt`, /^c$/m);
  t.match(await runAs('manager', confined('--policy sed.yaml', 'cat .profile')), { status: 1, stdout: /^$/ });
});

t.test('a save reaches the document while the editor runs on, even in the background', async (t) => {
  const document = '/home/visitor/a.txt';
  await sh(asUser('visitor', `echo a >${document} && mkfifo /home/visitor/go`));
  const script = `(read _ <go; sed -i s/a/b/ a.txt; read _ <go; sed -i s/b/c/ a.txt) & echo started`;
  const editor = start(asUser('visitor', confined('--write a.txt --read go', `sh -c '${script}'`)));
  await editor.expect(/started/);
  await sh('echo >/home/visitor/go');
  await until('the first save', () => textOf(document) === 'b\n');
  await sh('echo >/home/visitor/go');
  t.equal((await editor.result).status, 0);
  t.equal(textOf(document), 'c\n');
});
