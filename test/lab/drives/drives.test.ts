// Removable drives under the real pulsed: QEMU's USB sticks, phone and SD card, and scsi_debug's disk and burner.
import { existsSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { basename } from 'node:path';
import t from 'tap';
import { asUser, plug, run, runAs, sh, start, unplug, until } from '../../support/guest.js';
import { startPulsed } from '../../support/workstation.js';

const [ISSUED, PRIVATE, PHONE] = ['ISSUED-0001', 'PRIVATE-0002', 'PHONE-0003'];
const CARD = '/dev/mmcblk0';
const SITE = {
  resources: {
    drives: { paths: ['removable'] },
    issued: { drives: [{ vendor: '46f4', product: '0001', serial: ISSUED }] },
    'hr-share': { paths: ['/srv/hr'] },
  },
  always: [{ allow: ['read'], paths: ['issued'] }],
};
const allow = (events, paths = ['drives']) => [{ allow: events, paths }];

const textOf = (path) => (existsSync(path) ? readFileSync(path, 'utf8').trim() : '');
const inFolder = (folder) => readdirSync(folder).map((name) => realpathSync(`${folder}/${name}`));
const usbDevice = (serial) => inFolder('/sys/bus/usb/devices').find((path) => textOf(`${path}/serial`) === serial);
const usbNode = (device) => `/dev/${/DEVNAME=(.*)/.exec(textOf(`${device}/uevent`))[1]}`;
const nodeUnder = (kind, part) =>
  until(`a ${kind} device under ${part}`, () => {
    const found = inFolder(`/sys/class/${kind}`).find((path) => path.includes(part));
    return found && existsSync(`/dev/${basename(found)}`) && `/dev/${basename(found)}`;
  });
const stick = async (serial) => nodeUnder('block', `${await until(serial, () => usbDevice(serial))}/`);
const openToAll = (...nodes) => sh(`udevadm settle; chmod 666 ${nodes.join(' ')}`);

/** Mounts a file system that anyone may use, until the test ends. */
async function mounted(t, mount, point = '/mnt/drive') {
  await sh(`mkdir -p ${point} && ${mount} ${point} && cd ${point} && echo data >file && cp /bin/true run
    chmod -R 777 . 2>/dev/null || true`);
  t.teardown(() => run(`umount ${point}`));
  return point;
}
const ext4 = (node) => `mkfs.ext4 -qF -O ^has_journal ${node} && mount ${node}`;

/** Which of these commands succeed for a user. */
async function succeeding(user, commands) {
  const script = Object.entries(commands).map(([name, command]) => `(${command}) >/dev/null 2>&1 && echo ${name}`);
  return (await runAs(user, script.join('\n'))).stdout.trim().split('\n').join(' ');
}
const inside = (user, point) =>
  succeeding(user, { read: `cat ${point}/file`, write: `echo more >>${point}/file`, exec: `${point}/run` });
const raw = (user, node) => succeeding(user, { read: `: <${node}`, write: `: 1<>${node}` });

await sh(`tar -xf /lab/job/packages/files.tar -C / --keep-directory-symlink --no-overwrite-dir
  udevadm control --reload; systemctl daemon-reload; systemctl reload dbus
  modprobe -a dm-crypt loop sg fuse`);
const [issued, personal] = [await stick(ISSUED), await stick(PRIVATE)];
await sh(`mkdir /mnt/early && mkfs.vfat ${personal} && mount -o umask=0 ${personal} /mnt/early
  echo data >/mnt/early/file && cp /bin/true /mnt/early/run`);
const early = start(
  asUser('teller', 'exec 3>>/mnt/early/file; while read -r line; do echo x >&3 && echo wrote || echo refused; done'),
);
const writesEarly = async () => (early.child.stdin.write('\n'), (await early.expect(/wrote|refused/))[0]);
await writesEarly();

const pulsed = await startPulsed(t, SITE);
await pulsed.grant('manager', allow(['read', 'write', 'exec']));
const denials = async (user) =>
  (await pulsed.root.call('events.list', { user, limit: 1000 })).filter(({ kind }) => kind === 'deny');

/** The teller has no grant, the manager has all three, and the visitor is not governed. */
async function isClosed(t, point, what) {
  const found = [await inside('teller', point), await inside('manager', point), await inside('visitor', point)];
  t.strictSame(found, ['', 'read write exec', 'read write exec'], what);
}

t.test('a stick that was mounted before pulsed started', async (t) => {
  t.teardown(() => run('umount /mnt/early /mnt/again'));
  t.equal(await writesEarly(), 'refused', 'a file that was open already is closed');
  early.child.stdin.end();
  await isClosed(t, '/mnt/early', 'the stick is closed, though it does not say that it is removable');
  await sh('mkdir /mnt/again && mount --bind /mnt/early /mnt/again');
  await isClosed(t, '/mnt/again', 'wherever it is mounted');
  t.equal(await succeeding('teller', { list: 'ls /mnt/early', make: 'mkdir /mnt/early/d', home: 'touch ~/a' }), 'home');

  for (const [events, expected] of [
    [['read'], 'read'],
    [['write'], 'write'],
    [['read', 'exec'], 'read exec'],
  ]) {
    await pulsed.grant('contractor', allow(events));
    t.equal(await inside('contractor', '/mnt/early'), expected, `a grant of ${events}`);
  }
  await pulsed.grant('contractor', allow(['read', 'write'], ['/', '/mnt/early']));
  t.equal(await inside('contractor', '/mnt/early'), '', 'a grant of its path opens nothing');
  await pulsed.grant('contractor', [...allow(['read', 'write']), { deny: ['write'], paths: ['/mnt/early'] }]);
  t.equal(await inside('contractor', '/mnt/early'), 'read', 'and a denial of its path holds');

  const logged = await until('the log', async () =>
    (await denials('teller')).find(({ attempt }) => attempt.event === 'read'),
  );
  t.match(logged, { resource: 'drives', message: `/mnt/early/file on the drive 46f4:0001:${PRIVATE}` });
  t.match(await sh(`journalctl -q -o cat PULSE_DRIVE=46f4:0001:${PRIVATE}`), /Did not allow/);
});

t.test('an approved drive, and the end of a grant', async (t) => {
  const [good, other] = [await mounted(t, ext4(issued), '/mnt/issued'), await mounted(t, ext4(personal))];
  await pulsed.grant('contractor', allow(['write'], ['issued']));
  t.strictSame([await inside('contractor', good), await inside('contractor', other)], ['read write', '']);

  const writer = start(
    asUser('contractor', `exec 3>>${good}/file; while read -r line; do echo x >&3 && echo wrote || echo refused; done`),
  );
  const writes = async () => (writer.child.stdin.write('\n'), (await writer.expect(/wrote|refused/))[0]);
  t.equal(await writes(), 'wrote');
  await pulsed.end('contractor');
  t.equal(await writes(), 'refused', 'an open file closes with the grant');
  writer.child.stdin.end();
  await writer.result;
});

t.test('a drive that arrives while pulsed is frozen', async (t) => {
  await sh(`for device in ${usbDevice(ISSUED)} ${usbDevice(PRIVATE)}; do echo 0 >$device/authorized; done`);
  await sh('systemctl kill --signal STOP pulsed');
  try {
    await sh(`for device in ${usbDevice(ISSUED)} ${usbDevice(PRIVATE)}; do echo 1 >$device/authorized; done`);
    await sh(`mount ${await stick(ISSUED)} /mnt/issued && mount ${await stick(PRIVATE)} /mnt/drive`);
    t.strictSame([await inside('teller', '/mnt/issued'), await inside('teller', '/mnt/drive')], ['read', '']);
  } finally {
    await run('systemctl kill --signal CONT pulsed; umount /mnt/issued /mnt/drive');
    await pulsed.grant('manager', allow(['read', 'write', 'exec']));
  }
});

t.test('raw devices', async (t) => {
  const device = `${usbDevice(PRIVATE)}/`;
  const nodes = [await stick(PRIVATE), await nodeUnder('scsi_generic', device), usbNode(usbDevice(PRIVATE)), CARD];
  await sh(`cp -a ${nodes[0]} /opt/node`);
  await openToAll(...nodes, '/opt/node', await stick(ISSUED));
  for (const node of [...nodes, '/opt/node'])
    t.strictSame([await raw('teller', node), await raw('manager', node)], ['', 'read write'], node);
  t.equal(await raw('teller', await stick(ISSUED)), 'read', "the approved drive's node follows its rule");
  await openToAll('/dev/vda');
  t.equal(await raw('teller', '/dev/vda'), 'read write', "the system's disk is no drive");
  await sh('chmod 660 /dev/vda');
});

t.test('an SD card', async (t) => isClosed(t, await mounted(t, ext4(CARD)), 'is closed'));

t.test('LVM on LUKS on a partition', async (t) => {
  const disk = await stick(PRIVATE);
  await sh(`wipefs -qa ${disk}; echo , | sfdisk -q ${disk} 2>/dev/null || true; udevadm settle`);
  const part = existsSync(`${disk}1`) ? `${disk}1` : disk;
  await sh(`set -e; echo secret >/tmp/key
    cryptsetup -q luksFormat --type luks1 --pbkdf-force-iterations 1000 ${part} /tmp/key
    cryptsetup open --key-file /tmp/key ${part} locked
    vgcreate -q stick /dev/mapper/locked; lvcreate -qy -L 16M -n data stick`);
  t.teardown(() => run(`vgchange -qan stick; cryptsetup close locked; wipefs -qa ${part} ${disk}`));
  await isClosed(t, await mounted(t, ext4('/dev/stick/data')), 'is closed');
  await openToAll('/dev/stick/data');
  t.strictSame([await raw('teller', '/dev/stick/data'), await raw('manager', '/dev/stick/data')], ['', 'read write']);
  t.match((await denials('teller')).at(-1).attempt.drive, { serial: PRIVATE }, 'and named by its stick');
});

for (const [name, mount] of Object.entries({
  'exFAT through FUSE': (disk) => `mkfs.exfat ${disk} >/dev/null && mount.exfat-fuse -o allow_other,umask=0 ${disk}`,
  'NTFS through FUSE': (disk) => `mkntfs -qQF ${disk} && ntfs-3g ${disk}`,
  btrfs: (disk) => `mkfs.btrfs -qfM ${disk} && mount ${disk}`,
})) {
  t.test(name, async (t) => isClosed(t, await mounted(t, mount(await stick(PRIVATE))), 'is closed'));
}

t.test('an image file', async (t) => {
  const outer = await mounted(t, ext4(await stick(PRIVATE)));
  const image = (path) => `truncate -s 8M ${path} && mkfs.ext4 -qF ${path} && mount -o loop ${path}`;
  await isClosed(t, await mounted(t, image(`${outer}/image`), '/mnt/image'), 'on a stick is closed');
  t.equal(
    await inside('teller', await mounted(t, image('/opt/image'), '/mnt/own')),
    'read write exec',
    'and elsewhere is not',
  );
});

t.test('a phone, and a token', async (t) => {
  const phone = usbNode(usbDevice(PHONE));
  await openToAll(phone);
  const lists = async (user) => /holiday\.txt/.test((await runAs(user, ['mtp-files'], { seconds: 60 })).stdout);
  t.strictSame([await lists('teller'), await lists('manager')], [false, true]);
  t.ok(
    (await denials('teller')).some(({ attempt }) => attempt.drive?.serial === PHONE),
    'the log names the phone',
  );

  const before = inFolder('/sys/bus/usb/devices');
  await sh('pulse-sim create /lab/tokens/teller.sim');
  await plug('teller');
  t.teardown(() => unplug('teller'));
  const token = inFolder('/sys/bus/usb/devices').find(
    (path) => !before.includes(path) && existsSync(`${path}/idVendor`),
  );
  const nodes = [usbNode(token), await nodeUnder('hidraw', `${token}/`)];
  await openToAll(...nodes);
  for (const node of nodes) t.equal(await raw('teller', node), 'read write', `the token's ${node} is no drive`);
});

t.test('an optical burner', async (t) => {
  await sh('modprobe scsi_debug ptype=5 removable=1');
  t.teardown(() => until('the module to go', () => sh('udevadm settle; rmmod scsi_debug; echo gone')));
  const nodes = [await nodeUnder('block', '/pseudo_0/'), await nodeUnder('scsi_generic', '/pseudo_0/')];
  await openToAll(...nodes);
  await pulsed.grant('contractor', allow(['read']));
  const opens = (mode, node) => `python3 -Sc 'import os; os.open("${node}", os.O_${mode} | os.O_NONBLOCK)'`;
  for (const node of nodes) {
    const tries = (user) => succeeding(user, { read: opens('RDONLY', node), write: opens('RDWR', node) });
    t.strictSame(
      [await tries('teller'), await tries('contractor'), await tries('manager')],
      ['', 'read', 'read write'],
      node,
    );
  }
});

t.test('formatting through udisks', async (t) => {
  // This stands for a seat, at which udisks lets anyone format a stick.
  await sh(`echo 'polkit.addRule(function (a) { if (/udisks2/.test(a.id)) return polkit.Result.YES; });' \
    >/etc/polkit-1/rules.d/50-seated.rules; systemctl restart polkit udisks2`);
  t.teardown(() => run('systemctl stop udisks2'));
  const disk = await stick(PRIVATE);
  const format = async (user, label) => {
    const call = `gdbus call --system --timeout 90 -d org.freedesktop.UDisks2 -m org.freedesktop.UDisks2.Block.Format
      -o /org/freedesktop/UDisks2/block_devices/${basename(disk)}`.split(/\s+/);
    const { stderr } = await runAs(user, [...call, 'vfat', `{'label': <'${label}'>}`]);
    return { stderr, label: (await run(`blkid -p -o value -s LABEL ${disk}`)).stdout.trim() };
  };
  t.match(await format('manager', 'MANAGER'), { label: 'MANAGER' });
  t.match(await format('teller', 'TELLER'), { stderr: /NotAuthorized/, label: 'MANAGER' });
  t.match((await denials('teller')).at(-1), { message: `udisksd to change ${disk} on the drive 46f4:0001:${PRIVATE}` });

  await sh('systemctl kill --signal STOP pulsed');
  try {
    t.match(await format('teller', 'TELLER'), { stderr: /NotAuthorized/, label: 'MANAGER' }, 'with pulsed frozen too');
    t.match(await format('visitor', 'VISITOR'), { label: 'VISITOR' }, 'which does not stop the ungoverned');
  } finally {
    await sh('systemctl kill --signal CONT pulsed');
  }
});

t.test("scsi_debug's removable disk", async (t) => {
  await pulsed.grant('manager', allow(['read', 'write', 'exec']));
  await sh('modprobe scsi_debug removable=1 dev_size_mb=16');
  const disk = await nodeUnder('block', '/pseudo_0/');
  const point = await mounted(t, ext4(disk));
  await isClosed(t, point, 'is closed');
  t.match((await denials('teller')).at(-1).message, /on a removable drive/);

  await sh(`echo '${disk} ${point} ext4 defaults 0 0' >>/etc/fstab; systemctl restart pulsed`);
  t.equal(await inside('teller', point), 'read write exec', 'unless the system cannot start without it');
  t.equal(await raw('teller', CARD), '', 'while other drives stay closed');
});
