// A confined program's file chooser, shown by Debian's xdg-desktop-portal and its GTK backend.
import { existsSync, readFileSync } from 'node:fs';
import t from 'tap';
import { isDeniedOnce, isQuiet, named } from '../../support/denials.js';
import { asUser, runAs, sh, start, until } from '../../support/guest.js';
import { atWork, IN_A_RESOURCE } from './office.js';
import { EMPTY_VIEWER, press, windowCalled, withDisplay } from './windows.js';

const HOME = '/home/teller';
const GTK = 'zenity --file-selection';
const QT = 'python3 -c "from PyQt5.QtWidgets import *; a = QApplication([]); print(QFileDialog.getOpenFileName()[0])"';
const SAVING = { program: `${GTK} --save` };
const confined = (command, flags = '') => `cd && exec pulsectl run --confine --display x11 ${flags} -- ${command}`;

/** Types a path into the desktop's chooser, or cancels it. */
async function choose(title, path) {
  const dialog = await windowCalled(title);
  if (path) {
    await press(dialog, 'ctrl+l', 'ctrl+a');
    await sh(['xdotool', 'type', '--delay', '100', path]);
  }
  await until('the chooser to close', async () => {
    await press(dialog, path ? 'Return' : 'Escape').catch(() => {});
    return (await runAs('teller', `sleep 3; xdotool search --onlyvisible --name '${title}'`)).status !== 0;
  });
}

/** A task that runs a script, in which `$chosen` is what the program's chooser gave. */
function choosing(path, script, { program: chooser = GTK, flags = '' } = {}) {
  return named(`choosing ${path}, then ${script},`, async () => {
    const command = `sh -ec 'chosen=$(${chooser}); ${script}'`;
    const program = start(asUser('teller', confined(command, flags)), { seconds: 600 });
    await choose('^Choose a file for', path).catch((error) => {
      program.child.kill();
      throw new Error(`${error.message}: ${program.output.stderr}`);
    });
    return program.result;
  });
}

t.test('the file chooser grants the file', { timeout: 1_800_000 }, async (t) => {
  await atWork(t, 'teller');
  await withDisplay(t, 'teller');
  const [letter, diary, copy] = ['letter.txt', 'diary.txt', 'copy.txt'].map((name) => `${HOME}/${name}`);
  await sh(asUser('teller', `echo Letter >${letter}; echo Diary >${diary}; cp /srv/www/report.pdf ~`));
  const limits = /launched with these limits/;

  await isQuiet(t, 'teller', choosing(letter, 'cat "$chosen"'), 'Letter');
  // Qt lists the folder in which it starts, even for a chooser that it does not draw.
  await isDeniedOnce(t, 'teller', choosing(letter, 'cat "$chosen"', { program: QT }), HOME, limits, {
    stdout: 'Letter',
  });
  await isDeniedOnce(t, 'teller', choosing(letter, `cat ${diary}`), diary, limits);
  await isDeniedOnce(t, 'teller', choosing(letter, 'echo x >>"$chosen"'), letter, limits);
  await isDeniedOnce(t, 'teller', confined(`cat ${letter}`), letter, limits);
  t.match(await choosing(undefined, 'true')(), { status: 1 }, 'cancelling gives nothing');

  const editing = { flags: `--documents write --write ${diary}` };
  await isQuiet(t, 'teller', choosing(letter, 'sed -i s/Letter/Edited/ "$chosen"', editing));
  t.equal(readFileSync(letter, 'utf8'), 'Edited\n', 'an editor saves by rename, though a view hides the folder');
  await isQuiet(t, 'teller', choosing(copy, 'echo Saved >"$chosen"', SAVING));
  t.equal(readFileSync(copy, 'utf8'), 'Saved\n');

  await t.test("never what the person's policy denies", { timeout: 600_000 }, async (t) => {
    const [rates, planted] = ['/srv/finance/public/rates.txt', '/srv/finance/public/new.txt'];
    await isDeniedOnce(
      t,
      'teller',
      choosing(rates, 'cat "$chosen"; echo x >>"$chosen"', editing),
      rates,
      IN_A_RESOURCE,
      {
        stdout: /savings/,
        stderr: /Permission denied/,
      },
    );
    await isDeniedOnce(t, 'teller', choosing(planted, 'echo x >"$chosen"', SAVING), planted, IN_A_RESOURCE);
    t.notOk(existsSync(planted));
  });

  await isQuiet(t, 'teller', async function openingInEvince() {
    const viewer = start(asUser('teller', confined('evince')), { seconds: 600 });
    await press(await windowCalled(EMPTY_VIEWER), 'ctrl+o');
    await choose('^Choose a file for evince to read$', `${HOME}/report.pdf`);
    await press(await windowCalled('Quarterly report'), 'alt+F4');
    return viewer.result;
  });
});
