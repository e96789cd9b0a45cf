import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { loadApplication } from '../../../daemon/plugins/launch/applications.js';
import * as format from '../../../daemon/plugins/launch/entry.js';
import { expandExec, quoteWord, splitExec } from '../../../daemon/plugins/launch/exec.js';
import { addToMenu, removeFromMenu } from '../../../daemon/plugins/launch/menu.js';
import { PulseError } from '../../../policy-schema/index.js';
import { seeded, temporaryDirectory } from './support.js';

const VIEWER = `# A comment
[Desktop Entry]
Type=Application
Name=Viewer
Name[de]=Betrachter
Exec=view --title %c %F
DBusActivatable=true
Actions=edit;
X-Pulse-Confine=true
X-Pulse-Read=~/Templates;/srv/a\\;b

[Desktop Action edit]
Name=Edit
Exec=view --edit %f
X-Pulse-Documents=write
`;

/** Points the XDG directories at an empty tree, and gives the means to fill it. */
function desktop(t) {
  const root = temporaryDirectory(t);
  const before = process.env;
  process.env = { ...before, XDG_DATA_HOME: `${root}/own`, XDG_DATA_DIRS: `${root}/system` };
  t.teardown(() => void (process.env = before));
  t.capture(process.stderr, 'write');
  const install = (name, text) => {
    mkdirSync(dirname(`${root}/${name}`), { recursive: true });
    writeFileSync(`${root}/${name}`, text);
    return `${root}/${name}`;
  };
  return { root, install };
}

const tricky = (characters) => fc.string({ unit: fc.constantFrom(...characters) });

t.test('Exec', async (t) => {
  const commands = (exec, ...targets) =>
    expandExec({ file: '/a.desktop', exec, name: 'A b', icon: 'i' }, targets).map(({ command }) => command);
  t.same(commands(String.raw`"/opt/a b" "\"\$x\\" 'c d' e\ f 100%% %i %c %k %m %U`), [
    ['/opt/a b', '"$x\\', 'c d', 'e f', '100%', '--icon', 'i', 'A b', '/a.desktop'],
  ]);
  t.same(commands('v %U', 'file:///a%20b', 'https://example.com/', '/%c; rm'), [
    ['v', '/a b', 'https://example.com/', '/%c; rm'],
  ]);
  t.same(commands('v %f', '-rf'), [['v', `${process.cwd()}/-rf`]], 'a file is never an option');
  t.same(expandExec({ file: 'a', exec: 'v --open=%f' }, ['/a', '/b']), [
    { command: ['v', '--open=/a'], files: ['/a'] },
    { command: ['v', '--open=/b'], files: ['/b'] },
  ]);
  for (const [exec, targets, message] of [
    ['v "a', [], 'Exec has a quotation or an escape that does not end'],
    ['v %x', [], '"%x" in Exec is not a field code'],
    ['sh -c "v %f"', ['/a'], '"%f" in Exec must be an argument of its own'],
    ['v', ['/a'], 'does not open files'],
    ['v %F', ['https://example.com/'], 'opens only local files'],
    ['v %U', ['file://host/a'], 'is not the URL of a local file'],
  ]) {
    t.throws(() => commands(exec, ...targets), { message });
  }
  fc.assert(
    fc.property(fc.array(tricky('a "\'\\$`%f\n;'), { minLength: 1 }), (words) => {
      const exec = format.readString(format.writeString(words.map(quoteWord).join(' ')));
      return JSON.stringify(commands(exec)) === JSON.stringify([words]);
    }),
    seeded,
  );
});

t.test('lists survive writing, and any text is either read or refused by name', async (t) => {
  fc.assert(
    fc.property(fc.array(tricky('as ;\\\n\t').filter(Boolean)), (items) => {
      const entry = format.parseEntry(`[Desktop Entry]\nK=${format.writeList(items)}`, 'a');
      return JSON.stringify(format.readList(entry.get('Desktop Entry').get('K'))) === JSON.stringify(items);
    }),
    seeded,
  );
  const pieces = ['[Desktop Entry]\n', 'Exec=', '\n', '\r', '[', ']', '=', '#', ' ', '"', "'", '\\', '%', 'f', '\0'];
  const attempts = [(text) => format.formatEntry(format.parseEntry(text, 'a')), (text) => splitExec(text, 'a')];
  fc.assert(
    fc.property(tricky(pieces), fc.constantFrom(...attempts), (text, attempt) => {
      try {
        attempt(text);
      } catch (error) {
        return error instanceof PulseError && error.code === 'bad-entry';
      }
    }),
    { ...seeded, numRuns: 1000 },
  );
  t.same(
    format.parseEntry('\ufeff[Desktop Entry]\r\nA = b\r\n', 'a'),
    new Map([['Desktop Entry', new Map([['A', 'b']])]]),
  );
});

t.test('X-Pulse-* keys', async (t) => {
  const { install } = desktop(t);
  install('system/applications/vendor/viewer.desktop', VIEWER);
  t.match(loadApplication('vendor-viewer').authority, { confine: true, read: ['~/Templates', '/srv/a;b'] });
  t.match(loadApplication('vendor-viewer', 'edit'), {
    exec: 'view --edit %f',
    authority: { confine: true, documents: 'write' },
  });
  t.throws(() => loadApplication('vendor-viewer', 'print'), { message: 'there is no Exec in [Desktop Action print]' });
  t.throws(() => loadApplication('absent'), { code: 'no-entry' });

  for (const [line, message] of [
    ['X-Pulse-Confined=true', 'unknown key X-Pulse-Confined'],
    ['x-pulse-confine=true', 'unknown key x-pulse-confine'],
    ['X-Pulse-Confine=yes', 'X-Pulse-Confine must be true or false, not "yes"'],
    ['X-Pulse-Confine=true\nX-Pulse-Confine=false', 'X-Pulse-Confine appears twice'],
    ['X-Pulse-Write=../a', '"../a" in X-Pulse-Write is a relative path'],
    ['Hidden=true', 'it is marked as deleted'],
    ['#'.repeat(1 << 20), 'an entry may have at most 1 MiB'],
  ]) {
    const file = install('bad.desktop', `[Desktop Entry]\nType=Application\nExec=a\n${line}\n`);
    t.throws(() => loadApplication(file), { code: 'bad-entry', message });
  }
});

t.test('the menu', async (t) => {
  const { root, install } = desktop(t);
  const source = install('system/applications/viewer.desktop', VIEWER);
  install('system/applications/plain.desktop', '[Desktop Entry]\nType=Application\nExec=plain\n');
  install('system/applications/broken.desktop', 'rubbish');
  const wrapper = `${root}/own/applications/viewer.desktop`;

  await addToMenu([], {});
  t.notOk(existsSync(`${root}/own/applications/plain.desktop`));
  await addToMenu(['viewer'], { connect: ['intranet:443'] });
  t.equal(
    readFileSync(wrapper, 'utf8'),
    `[Desktop Entry]
Type=Application
Name=Viewer
Name[de]=Betrachter
Exec=pulsectl run --desktop ${wrapper} -- %F
Actions=edit;
X-Pulse-Wraps=${source}
X-Pulse-Connect=intranet:443;

[Desktop Action edit]
Name=Edit
Exec=pulsectl run --desktop ${wrapper} --action edit -- %f
`,
  );
  writeFileSync(source, VIEWER.replace('view --title', 'view2 --title'));
  t.match(loadApplication('viewer'), { exec: /^view2 /, authority: { confine: true, connect: ['intranet:443'] } });
  removeFromMenu(['viewer'], {});
  t.notOk(existsSync(wrapper));
  t.throws(() => removeFromMenu(['viewer'], {}), { message: 'viewer.desktop was not added to this menu' });

  install('own/applications/viewer.desktop', VIEWER);
  await addToMenu(['viewer'], {});
  await addToMenu(['viewer'], {});
  t.match(loadApplication('viewer'), { exec: /^view /, file: `${root}/own/pulsed/applications/viewer.desktop` });
  removeFromMenu(['viewer'], {});
  t.equal(readFileSync(wrapper, 'utf8'), VIEWER, "an entry of the person's own comes back as it was");

  const loop = install('loop.desktop', `[Desktop Entry]\nX-Pulse-Wraps=${root}/loop.desktop`);
  t.throws(() => loadApplication(loop), { message: 'go round in a circle' });
});
