// The powerbox between a program's bus and a made-up portal. test/lab/workday has the real portal and toolkit.
import { on } from 'node:events';
import * as fs from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Message, sessionBus, Variant } from '@jellybrick/dbus-next';
import t from 'tap';
import { FILE_CHOOSER, PORTAL, PORTAL_PATH, REQUEST } from '../../../daemon/plugins/powerbox/portal.js';
import { Powerbox } from '../../../daemon/plugins/powerbox/powerbox.js';
import { startPrivateBus } from '../../../daemon/plugins/powerbox/private-bus.js';
import { until } from '../../support/process.js';
import { workstation } from '../../support/pulsed.js';
import { temporaryDirectory } from './support.js';

const DIALOG = `${PORTAL_PATH}/request/dialog`;

async function desktopWith(t, access) {
  const top = temporaryDirectory(t);
  for (const name of ['desktop', 'scratch', 'home', 'downloads']) fs.mkdirSync(`${top}/${name}`);
  const told = t.capture(process.stderr, 'write', () => true);
  const desktop = await startPrivateBus(`${top}/desktop`);
  const [portal, stranger] = [0, 1].map(() => sessionBus({ busAddress: desktop.address }));
  const dialogs = [];
  portal.addMethodHandler(
    (call) => (dialogs.push(call), portal.send(Message.newMethodReturn(call, 'o', [DIALOG])), true),
  );
  await portal.requestName(PORTAL, 0);

  const box = await workstation(t);
  const pid = box.spawn('visitor');
  await (
    await box.plugin('visitor')
  ).call('launch', { pid, rules: [], bounds: [{ deny: ['read', 'write'], paths: '/' }] });
  const settings = { program: '/usr/bin/editor', access, scratch: `${top}/scratch`, wayTo: (path) => path };
  const powerbox = await Powerbox.open({
    ...settings,
    writable: [`${top}/downloads`],
    busAddress: desktop.address,
    socket: box.socket,
  });
  powerbox.serve(pid);
  const program = sessionBus({ busAddress: powerbox.environment.DBUS_SESSION_BUS_ADDRESS });
  let complete;
  const finish = () => (program.disconnect(), (complete ??= powerbox.finish()));
  t.teardown(() => (finish(), portal.disconnect(), stranger.disconnect(), desktop.stop()));

  const call = (member, options = {}, target = {}) => {
    const address = { destination: PORTAL, path: PORTAL_PATH, interface: FILE_CHOOSER, member, ...target };
    return program.call(new Message({ ...address, signature: 'ssa{sv}', body: ['', 'Press OK', options] }));
  };
  return {
    ...{ home: `${top}/home`, call, finish, stranger, portal, program, told },
    may: (path) => ['read', 'write'].filter((event) => box.kernel.judge(pid, { event, path }).verdict === 'allow'),
    /** Gives the dialog that the portal was asked for, and the program's response once it has one. */
    async ask(member, options) {
      const messages = on(program, 'message');
      const shown = dialogs.length;
      const [path] = (await call(member, options)).body;
      const dialog = await until('a dialog', () => dialogs[shown]);
      const respond = (from, chosen) => {
        const body = [0, { uris: new Variant('as', [pathToFileURL(chosen).href]) }];
        from.send(
          Object.assign(Message.newSignal(DIALOG, REQUEST, 'Response', 'ua{sv}', body), { destination: dialog.sender }),
        );
      };
      async function response() {
        for await (const [message] of messages) {
          if (message.path === path)
            return { code: message.body[0], path: message.body[1].uris?.value.map(fileURLToPath)[0] };
        }
      }
      return { dialog, respond, response };
    },
  };
}

t.test("the portal's answer gives the one file, and nobody else's answer does", async (t) => {
  const { home, ask, may, portal, stranger } = await desktopWith(t, 'read');
  const [letter, diary] = [`${home}/a #1 letter.txt`, `${home}/diary.txt`];
  for (const file of [letter, diary]) fs.writeFileSync(file, '');
  const options = { accept_label: new Variant('s', 'Cancel'), multiple: new Variant('b', false) };
  const { dialog, respond, response } = await ask('OpenFile', options);
  t.strictSame(
    [dialog.body[1], Object.keys(dialog.body[2]).sort()],
    ['Choose a file for editor to read', ['handle_token', 'multiple']],
    'the program does not word the dialog',
  );
  respond(stranger, diary);
  await stranger.requestName('example.Stranger', 0);
  respond(portal, letter);
  t.strictSame(await response(), { code: 0, path: letter });
  t.strictSame([may(letter), may(diary), may(home)], [['read'], [], []]);
});

t.test('a file that is chosen for saving takes a save by rename, and an unused one goes', async (t) => {
  const { home, ask, may, portal, finish } = await desktopWith(t, 'read');
  const save = async (name, options = {}) => {
    const { dialog, respond, response } = await ask('SaveFile', options);
    respond(portal, `${home}/${name}`);
    return { ...(await response()), options: dialog.body[2] };
  };
  const { path } = await save('new.txt');
  t.strictSame(may(`${home}/new.txt`), ['read', 'write']);
  fs.writeFileSync(`${path}.tmp`, 'saved');
  fs.renameSync(`${path}.tmp`, path);
  const again = await save('unused.txt', { current_file: new Variant('ay', Buffer.from(`${path}\0`)) });
  t.equal(`${again.options.current_file.value}`, `${home}/new.txt\0`, 'the next dialog starts at the real file');
  t.ok(finish());
  t.strictSame([fs.readdirSync(home), fs.readFileSync(`${home}/new.txt`, 'utf8')], [['new.txt'], 'saved']);
});

t.test("the person's own link is followed, and one that the program could have made is not", async (t) => {
  const { home, ask, may, portal } = await desktopWith(t, 'read');
  const [secret, planted] = [`${home}/secret`, `${home}/../downloads/invoice.pdf`];
  fs.writeFileSync(secret, '');
  fs.symlinkSync(secret, planted);
  fs.symlinkSync(planted, `${home}/latest`);
  fs.symlinkSync('../home/secret', `${home}/own`);
  const outcomes = [];
  for (const chosen of [planted, `${home}/latest`, `${home}/own`]) {
    const { respond, response } = await ask('OpenFile');
    respond(portal, chosen);
    outcomes.push([(await response()).code, ...may(secret)].join());
  }
  t.strictSame(outcomes, ['2', '2', '0,read']);
});

t.test('nothing else is given', async (t) => {
  const { home, ask, call, may, portal, told } = await desktopWith(t, 'write');
  await t.rejects(call('SaveFiles'), { type: /UnknownMethod/ });
  await t.rejects(call('OpenURI', {}, { interface: 'org.freedesktop.portal.OpenURI' }), { type: /UnknownMethod/ });
  await t.rejects(call('OpenFile', {}, { destination: 'org.freedesktop.systemd1' }), { type: /ServiceUnknown/ });

  const socket = `${home}/../desktop/bus`;
  const first = await ask('OpenFile');
  first.respond(portal, socket);
  t.strictSame([await first.response(), may(fs.realpathSync(socket))], [{ code: 2, path: undefined }, []]);
  t.match(told.args().join(), 'is not a file or a folder');

  const second = await ask('OpenFile');
  portal.disconnect();
  t.equal((await second.response()).code, 2, 'a portal that stops ends the request');
});

t.test("the desktop's settings can be read, and no other call reaches its portal", async (t) => {
  const { program, portal } = await desktopWith(t, 'read');
  const send = (name, member, signature, ...body) => {
    const target = { destination: PORTAL, path: PORTAL_PATH, interface: `org.freedesktop.portal.${name}`, member };
    return program.call(new Message({ ...target, signature, body }));
  };
  t.same((await send('Settings', 'ReadAll', 'as', ['org.gnome.*'])).body, [DIALOG], "the portal's own answer");
  await t.rejects(send('Settings', 'Write', 'ss', 'a', 'b'), { type: /UnknownMethod/ });
  await t.rejects(send('OpenURI', 'ReadAll', 'as', []), { type: /UnknownMethod/ });
  await portal.releaseName(PORTAL);
  await t.rejects(send('Settings', 'Read', 'ss', 'a', 'b'), { type: /ServiceUnknown/ }, 'and its absence is passed on');
});
