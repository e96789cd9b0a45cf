// Another name for a path may widen a denial or a question, and never a grant.
import t from 'tap';
import { sh } from '../../support/guest.js';
import { O, reading } from './probe.js';
import { heard, scene } from './pulsek.js';

const TOP = '/srv/spelt';
const [allow, ask, deny] = ['allow', 'ask', 'deny'].map((verdict) => (paths) => ({
  [verdict]: ['read', 'write'],
  paths,
}));

/** Links, a bind mount and a file system that ignores case. */
async function machine(t) {
  t.teardown(() => sh(`umount ${TOP}/fat ${TOP}/bound; rm -r ${TOP}`));
  await sh(`set -e; mkdir -p ${TOP}; cd ${TOP}; mkdir hr private public bound fat
    mkfs.vfat -C fat.img 1024; mount -o loop,umask=0 fat.img fat; mkdir fat/payroll; mount --bind hr bound
    for folder in hr private public fat/payroll; do echo secret >$folder/file; chmod a+rw $folder/file; done
    ln -s ../hr public/hr; ln -s ../private public/out`);
}

t.test('a resource opens under its own name, and under no other', async (t) => {
  await machine(t);
  const { govern, probe } = await scene(t);
  const site = { resources: { hr: { paths: [`${TOP}/hr`] }, pay: { paths: [`${TOP}/fat/payroll`] } } };
  const names = {
    hr: [`/proc/1/root${TOP}/hr`, `${TOP}/public/hr`, `${TOP}/bound`],
    'fat/payroll': [`${TOP}/fat/PAYROLL`],
  };
  for (const [folder, others] of Object.entries(names)) {
    for (const name of [`${TOP}/${folder}`, ...others]) {
      govern('teller', { site, token: [allow(name)], ceilings: [] });
      const teller = await probe('teller');
      const outcomes = [];
      for (const mode of [O.rdonly, O.wronly])
        outcomes.push(await teller.attempt(['open', `${TOP}/${folder}/file`, mode]));
      t.strictSame(outcomes, Array(2).fill(others.includes(name) ? 'EACCES' : 'ok'), name);
    }
  }
});

t.test('a link leads a grant past no denial and no ceiling', async (t) => {
  await machine(t);
  const { govern, probe } = await scene(t);
  const [link, real] = [`${TOP}/public/out`, `${TOP}/private`];
  const token = [deny(TOP), allow(link)];
  const cases = [
    ['with no ceiling', { token, ceilings: [] }, 'ok'],
    ['under a ceiling that names the link', { token, ceilings: [token] }, 'ok'],
    ['under one that names only its folder', { token, ceilings: [[deny(TOP), allow(`${TOP}/public`)]] }, 'EACCES'],
    ['under unknown ceilings', { token }, 'EACCES'],
    ['beside a denial of the real name', { token: [deny(real), allow(`${link}/file`)], ceilings: [] }, 'EACCES'],
    ['which yields to that name', { token: [deny(real), allow(`${real}/file`)], ceilings: [] }, 'ok'],
  ];
  for (const [title, written, outcome] of cases) {
    govern('teller', written);
    t.equal(await (await probe('teller')).attempt(...reading(`${link}/file`)), outcome, title);
  }
});

t.test('behind a link, an exception still holds for its own program alone', async (t) => {
  await machine(t);
  const { govern, probe } = await scene(t);
  const link = `${TOP}/public/out`;
  govern('teller', { token: [deny(link), { ...allow(link), program: '/bin/cat' }] });
  const teller = await probe('teller');
  t.equal(await teller.call('run', '/usr/bin/cat', `${TOP}/private/file`), 0);
  t.equal(await teller.call('run', '/usr/bin/head', `${TOP}/private/file`), 1);
});

t.test("a question follows the user's own link, and opens nothing there", async (t) => {
  await machine(t);
  const { govern, probe } = await scene(t);
  await sh(`set -e; cd ~teller; mkdir -p dotfiles/keys; touch dotfiles/keys/key dotfiles/other
    ln -s dotfiles/keys .keys; ln -s ${TOP}/hr .hr; chown -hR teller: dotfiles .keys .hr`);
  govern('teller', { site: { resources: { hr: { paths: [`${TOP}/hr`] } } }, token: [ask(['~/.keys', '~/.hr'])] });
  const read = async (path, yes) => {
    heard.answer = (question) => question.answer(yes);
    const outcome = await (await probe('teller')).attempt(...reading(`/home/teller/${path}`));
    return [outcome, ...heard.questions.splice(0).map(({ action }) => action.path)];
  };
  const key = '/home/teller/dotfiles/keys/key';
  t.strictSame(await read('.keys/key', false), ['EACCES', key]);
  t.strictSame(await read('dotfiles/keys/key', true), ['ok', key]);
  t.strictSame(await read('dotfiles/other', false), ['ok']);
  t.strictSame(await read('.hr/file', true), ['EACCES']);
});
