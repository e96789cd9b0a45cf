import t from 'tap';
import { testPage } from '../../support/docs.js';
import { plug, run, sh, unplug, until } from '../../support/guest.js';
import { PAGE } from './desk-files.js';
import { dc1, INTRANET } from './domain.js';
import { logIn, onWorkstation, runAs } from './workstation.js';

const denied = { status: 1, stdout: /^$/, stderr: /Permission denied/ };
const read = (user, path) => runAs(user, `cat '/mnt/bank/${path}'`);
const SALARIES = 'payroll-records/salaries.txt';

t.test(
  'two people share one multiuser mount',
  onWorkstation(async (t) => {
    await testPage(t, PAGE, { sections: ['Mount the share'] });
    await logIn(t, 'alice');
    await logIn(t, 'bob');
    async function onlyAlice(path, stdout = /Salaries/) {
      t.match(await read('bob', path), denied, `bob is denied ${path}`);
      t.match(await read('alice', path), { status: 0, stdout }, `alice reads ${path}`);
      t.match(await read('bob', path), denied, 'although it is now cached');
    }
    t.match(await read('bob', 'notices.txt'), { status: 0, stdout: /Notices/ });
    await onlyAlice(SALARIES);
    t.match(await runAs('alice', `echo more >> /mnt/bank/${SALARIES}`), denied);
    t.match(await runAs('bob', 'echo mine > /mnt/bank/bob.txt'), { status: 0 });
    t.match(await sh('cat /proc/fs/cifs/DebugData'), new RegExp(`User: ${await sh('id -u bob')}`), 'as himself');

    t.comment('other letter case');
    await onlyAlice('PAYROLL-RECORDS/Salaries.TXT');
    await onlyAlice('Löhne/salaries.txt');

    t.comment('names that only the server knows');
    const listing = await sh(`smbclient //${dc1.host}/bank -U carol%carol -c 'altname payroll-records'`);
    const [short] = /\S+~\S+/.exec(listing);
    for (const folder of [short, short.toLowerCase(), 'LÖHNE']) {
      t.match(await read('bob', `${folder}/salaries.txt`), denied, folder);
      t.match(await read('root', `${folder}/salaries.txt`), { status: 0, stdout: /Salaries/ }, 'the server takes it');
    }
    t.match(await sh('pulsectl log --user bob'), /another spelling of a restricted one/);
    await onlyAlice(SALARIES);
    const ordinary =
      "cd /mnt/bank && touch 'notes.txt~' '~$a.docx' '.~lock.a.odt#' && mkdir own && touch own/OTHER~1 own/Ö";
    t.match(await runAs('bob', ordinary), { status: 0 }, "editors' files, and any name elsewhere, are left alone");

    t.comment('a DFS link to another server');
    await onlyAlice('archive/ledgers.txt', /Archive/);
    t.match(await read('bob', 'ARCHIVE/ledgers.txt'), denied);
    t.match(await sh('cat /proc/mounts'), /\/mnt\/bank\/archive cifs/i);

    t.comment('a reconnect');
    const reconnects = async () => Number(/(\d+) session/.exec(await sh('cat /proc/fs/cifs/Stats'))[1]);
    const before = await reconnects();
    await sh([...INTRANET, 'ss', '--kill', '--tcp', 'state', 'established', 'sport', '=', '445']);
    for (const user of ['alice', 'bob'])
      await until(`${user} to reconnect`, async () => (await read(user, 'notices.txt')).status === 0);
    t.ok((await reconnects()) > before);
    await onlyAlice(SALARIES);

    t.comment('a direct client');
    const direct = `smbclient //${dc1.host}/bank -c 'get ${SALARIES} -'`;
    for (const user of ['alice', 'bob'])
      t.match(await runAs(user, `${direct} -N --use-kerberos=required 2>&1`), { status: 1, stdout: /ACCESS_DENIED/ });
    t.match(await runAs('carol', `${direct} -U carol%carol`), { status: 0, stdout: /Salaries/ });

    t.comment('the end of a grant');
    await unplug('alice');
    t.teardown(() => plug('alice'));
    t.ok(await until('alice to be cut off', async () => (await read('alice', SALARIES)).status === 1));
    t.match(await read('bob', 'notices.txt'), { status: 0 });
    await run('umount --recursive /mnt/bank');
  }),
);
