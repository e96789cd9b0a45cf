// The launcher's side of a confined editor's saves. test/lab/everyday has real editors, with the mounts in place.
import * as fs from 'node:fs';
import { execFileSync } from 'node:child_process';
import t from 'tap';
import { FolderView } from '../../../daemon/plugins/launch/folder-view.js';
import { temporaryDirectory } from './support.js';

function editing(t) {
  const top = temporaryDirectory(t);
  for (const name of ['real', 'workspace', 'private']) fs.mkdirSync(`${top}/${name}`);
  fs.writeFileSync(`${top}/real/a.txt`, 'the first draft', { mode: 0o640 });
  fs.writeFileSync(`${top}/private/a.txt`, 'secret');
  const told = t.capture(process.stderr, 'write', () => true);
  const view = new FolderView(`${top}/real`, { documents: ['a.txt'], others: [] }, `${top}/workspace`);
  const inView = (name) => `${top}/workspace/view/${name}`;
  return {
    top,
    inView,
    finish: () => ({ complete: view.finish(), told: told.args().join('') }),
    document: () => fs.readFileSync(`${top}/real/a.txt`, 'utf8'),
    save(text) {
      fs.writeFileSync(inView('temporary'), text);
      fs.renameSync(inView('temporary'), inView('a.txt'));
    },
  };
}

t.test('a save by rename replaces the content, and keeps the mode', async (t) => {
  const { top, save, finish, document, inView } = editing(t);
  save('final');
  fs.writeFileSync(inView('a.txt~'), 'a backup');
  t.strictSame([finish(), document()], [{ complete: true, told: '' }, 'final']);
  t.strictSame([fs.readdirSync(`${top}/real`), fs.statSync(`${top}/real/a.txt`).mode & 0o777], [['a.txt'], 0o640]);
});

const TRICKS = {
  'a link': ({ top, inView }) => fs.symlinkSync(`${top}/private/a.txt`, inView('a.txt')),
  'a FIFO': ({ inView }) => execFileSync('mkfifo', [inView('a.txt')]),
  'a link in place of the view'({ top }) {
    fs.renameSync(`${top}/workspace/view`, `${top}/workspace/moved`);
    fs.symlinkSync(`${top}/private`, `${top}/workspace/view`);
  },
};

for (const [name, trick] of Object.entries(TRICKS)) {
  t.test(`${name} does not make the launcher copy another file`, async (t) => {
    const scene = editing(t);
    fs.rmSync(scene.inView('a.txt'));
    trick(scene);
    scene.finish();
    t.equal(scene.document(), 'the first draft');
  });
}

t.test('a save that fails, or has another name, is kept and named', async (t) => {
  const { top, save, finish, inView } = editing(t);
  save('final');
  fs.writeFileSync(inView('b.txt'), 'more');
  fs.rmSync(`${top}/real`, { recursive: true });
  const { complete, told } = finish();
  t.notOk(complete);
  t.match(told, `a.txt was not saved (ENOENT`);
  t.match(told, `b.txt was not saved (the program may not write it). Its content is in ${inView('b.txt')}`);
});
