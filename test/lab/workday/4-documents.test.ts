// LibreOffice, a PDF viewer and an editor: free, and confined to one document.
import { readdirSync, readFileSync } from 'node:fs';
import t from 'tap';
import { isDeniedOnce, isQuiet } from '../../support/denials.js';
import { runAs, sh } from '../../support/guest.js';
import { atWork, IN_A_RESOURCE, roles, ROLES } from './office.js';
import { EMPTY_VIEWER, inWindow, withDisplay } from './windows.js';

const CONFINED = /launched with these limits/;
const convert = (from, folder) => `soffice --headless --convert-to odt --outdir ${folder} ${from}`;
const textOf = (document) =>
  sh(`python3 -c 'import sys, zipfile; print(zipfile.ZipFile(sys.argv[1]).read("content.xml"))' ${document}`);

for (const [user, role] of roles) {
  t.test(`the ${user}'s documents`, { timeout: 1_800_000 }, async (t) => {
    await atWork(t, user);
    await withDisplay(t, user);
    const memo = `${role.readable}/memo.txt`;
    await isQuiet(t, user, convert(memo, role.writable));
    t.match(await textOf(`${role.writable}/memo.odt`), 'A memo');
    await isDeniedOnce(t, user, convert(memo, role.unwritable), new RegExp(`^${role.unwritable}/`), IN_A_RESOURCE, {
      stderr: /Error/,
    });

    await isQuiet(t, user, inWindow(user, `evince ${role.readable}/report.pdf`, 'Quarterly report'));
    const [forbidden, reason] = [
      `${role.unreadable ?? '/srv/hr'}/report.pdf`,
      role.unreadable ? IN_A_RESOURCE : /no yes/,
    ];
    const viewing = inWindow(user, `evince ${forbidden}`, EMPTY_VIEWER);
    await isDeniedOnce(t, user, viewing, forbidden, reason, { title: /^(?!.*Quarterly)/ });
  });
}

t.test('each confined to one document', { timeout: 1_800_000 }, async (t) => {
  await atWork(t, 'manager');
  await withDisplay(t, 'manager');
  const folder = `${ROLES.manager.writable}/minutes`;
  await sh(
    `install -d -m 777 ${folder} && cd ${folder} && cp -p ../memo.txt ../report.pdf . && cp -p report.pdf other.pdf`,
  );
  const confined = (flags, command) => `cd ${folder} && exec pulsectl run --confine ${flags} -- ${command}`;

  const view = (name, title) =>
    inWindow('manager', confined('--display x11 --read report.pdf', `evince ${name}`), title);
  await isQuiet(t, 'manager', view('report.pdf', 'Quarterly report'));
  await isDeniedOnce(t, 'manager', view('other.pdf', EMPTY_VIEWER), `${folder}/other.pdf`, CONFINED, {
    title: /^(?!.*Quarterly)/,
  });

  const edit = (commands) => confined('--write memo.txt', `vim -es -u DEFAULTS ${commands} -c wq memo.txt`);
  await isQuiet(t, 'manager', edit('-c s/memo/note/'));
  await isDeniedOnce(t, 'manager', edit(`-c 'r ../ledger.txt'`), '/srv/finance/ledger.txt', CONFINED);
  t.equal(readFileSync(`${folder}/memo.txt`, 'utf8'), 'A note\n');

  await isQuiet(t, 'manager', confined('--read memo.txt --write memo.odt', convert('memo.txt', '.')));
  t.match(await textOf(`${folder}/memo.odt`), 'A note', 'LibreOffice writes a new document');
  await runAs('manager', `echo Revised >${folder}/memo.txt`);
  await isQuiet(t, 'manager', confined('--read memo.txt --write memo.odt', convert('memo.txt', '.')));
  t.match(await textOf(`${folder}/memo.odt`), 'Revised', 'and saves over it');
  const twin = confined('--write memo.odt', convert('../ledger.txt', '.'));
  await isDeniedOnce(t, 'manager', twin, '/srv/finance/ledger.txt', CONFINED, { stderr: /could not be loaded/ });
  t.strictSame(readdirSync(folder), ['memo.odt', 'memo.txt', 'other.pdf', 'report.pdf']);
});
