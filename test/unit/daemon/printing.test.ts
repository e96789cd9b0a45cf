import { appendFileSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { refusedJobIn } from '../../../daemon/printing/access-log.js';
import { withAdditions, withoutAdditions } from '../../../daemon/printing/configuration.js';
import { decodeResponse, encodeRequest, TAG } from '../../../daemon/printing/ipp.js';
import { until } from '../../support/process.js';
import { workstation } from '../../support/pulsed.js';

const SITE = { resources: { printer: { addresses: ['10.20.0.90'], queues: ['Floor', 'absent'] } } };
const PRINT = [{ allow: 'connect', to: 'printer' }];
const problems = async (box) => (await (await box.plugin('root')).call('status', {})).problems.sort();
const admitted = (box, queue, users = ['teller', 'contractor', 'visitor']) =>
  users.filter((user) => box.cups.admits(queue, user));

/** A workstation with the queue "floor", on which the teller may print. */
async function office(t, prepare = (box) => box, site = SITE) {
  const box = await workstation(t, site, (box) => (box.cups.add('floor', 'socket://10.20.0.90'), prepare(box)));
  await box.grant('teller', PRINT);
  return box;
}

t.test('a queue follows the grants, and is put back as it was when the site drops it', async (t) => {
  let stock;
  const box = await office(t, ({ cups }) => (stock = structuredClone([cups.text, cups.all])));
  t.strictSame(admitted(box, 'floor'), ['teller', 'visitor']);
  t.equal(await box.cups.admitsTemporaryQueues(), false);
  await (await box.plugin('root')).call('grants.end', { user: 'teller', reason: 'the token was removed' });
  await until('the end to reach CUPS', () => !box.cups.admits('floor', 'teller'));
  await box.grant('teller', PRINT);
  await box.stop();
  t.strictSame(admitted(box, 'floor'), ['visitor'], 'a pulsed that stops takes the grants with it');

  const site = await box.bank.signSite({ serial: 2, resources: { other: { paths: ['/x'] } } });
  writeFileSync(join(box.paths.config, 'site.signed'), site);
  await box.start();
  await until('CUPS to be released', () => box.cups.admitsTemporaryQueues());
  t.strictSame([box.cups.text, box.cups.all], stock);
});

const refusal = (user, queue) =>
  `localhost - ${user} [24/Dec/2026:23:11:42 +0000] "POST /printers/${queue} HTTP/1.1" 200 329 Create-Job client-error-not-authorized`;

t.test('a job that CUPS refuses for the policy is a denial, which why explains', async (t) => {
  const box = await office(t);
  const root = await box.plugin('root');
  const denials = [];
  await root.onEvent((event) => denials.push([event.user, event.queue]), { kinds: ['deny'] });
  const lines = (...users) => users.map((user) => `${refusal(user, 'floor')}\n`).join('');
  appendFileSync(box.cups.log, lines('teller', 'visitor', '-', 'contractor'));
  await until('a denial', () => denials[0]);
  renameSync(box.cups.log, `${box.cups.log}.1`);
  appendFileSync(box.cups.log, lines('manager'));
  await until('one from the next log', () => denials[1]);
  t.strictSame(denials.flat(), ['contractor', 'floor', 'manager', 'floor']);
  t.match((await root.call('why', { user: 'contractor' })).reason, /job on the print queue floor, .* resource printer/);

  const name = fc.string({ minLength: 1 }).filter((text) => text !== '-');
  const isReadBack = (user, queue) =>
    JSON.stringify(refusedJobIn(refusal(user, encodeURIComponent(queue)))) === JSON.stringify({ user, queue });
  fc.assert(fc.property(name, name, isReadBack), { seed: 1 });
});

t.test('names are refused in the form in which cupsd looks for them', async (t) => {
  const names = ['alice@bank.example', 'BANK\\bob', "o'neill", 'a'.repeat(40)];
  const box = await office(t, (box) => {
    names.forEach((name, index) => (box.users[name] = 2000 + index));
    box.members.push(...names);
  });
  t.strictSame(admitted(box, 'floor', names), []);
  for (const name of names) await box.grant(name, PRINT);
  t.strictSame(admitted(box, 'floor', names), names);
});

t.test('a member of a governed group whom pulsed has not met is refused too', async (t) => {
  const box = await office(t, (box) => {
    for (let uid = 2000; uid < 2070; uid++) {
      box.users[`user${uid}`] = uid;
      box.members.push(`user${uid}`);
    }
  });
  t.notOk(box.kernel.tables.has(2069));
  t.strictSame(admitted(box, 'floor', ['user2069', 'visitor']), ['visitor']);
  await box.grant('user2069', PRINT);
  t.ok(box.cups.admits('floor', 'user2069'));
});

t.test('every queue and class that leads to a closed printer is closed', async (t) => {
  const closed = {
    second: 'ipp://10.20.0.90:631/ipp/print',
    'by-name': 'lpd://Printer.bank.example/queue',
    mapped: 'socket://[::ffff:10.20.0.90]:9100',
    wrapped: 'beh:/1/3/5/socket://10.20.0.90',
    hplip: 'hp:/net/LaserJet?ip=10.20.0.90',
    forwarded: 'ipp://127.0.0.1/printers/fl%6For',
    absent: 'usb://Maker/Model?serial=1',
    twin: 'usb://Maker/Model?serial=1',
  };
  const open = { lobby: 'socket://10.20.0.10', 'open-name': 'ipp://lobby.bank.example/', desk: 'usb://Maker/Other' };
  const unknown = { found: 'dnssd://Floor._ipp._tcp.local/', browsed: 'implicitclass://x/', lost: 'ipp://no.example' };
  const box = await office(t, ({ cups, dns }) => {
    dns.set('printer.bank.example', ['10.20.0.90']).set('lobby.bank.example', ['10.20.0.10']);
    for (const [name, device] of Object.entries({ ...closed, ...open, ...unknown })) cups.add(name, device);
    cups.add('both', 'file:///dev/null', { members: ['lobby', 'second'] });
    cups.add('public', 'file:///dev/null', { members: ['lobby', 'desk'] });
  });
  await until('the names', () => box.cups.admits('by-name', 'teller') && box.cups.admits('open-name', 'teller'));
  for (const name of [...Object.keys(closed), 'both']) t.strictSame(admitted(box, name), ['teller', 'visitor'], name);
  for (const name of [...Object.keys(open), 'public'])
    t.match(box.cups.get(name).access, { policy: 'default', users: { length: 0 } }, name);
  for (const name of Object.keys(unknown)) t.strictSame(admitted(box, name), ['visitor'], name);
  t.match(await problems(box), [/cannot print to found, browsed, lost, whose printers have no known address/]);
});

t.test("a resource needs no list of queues, and an administrator's own list is only narrowed", async (t) => {
  const lists = {
    few: { policy: 'default', list: 'allow', users: ['teller', 'Contractor', '@staff'] },
    most: { policy: 'default', list: 'deny', users: ['visitor'] },
    one: { policy: 'default', list: 'allow', users: ['contractor'] },
  };
  const add = ({ cups }) =>
    Object.entries(lists).map(([name, access]) => cups.add(name, 'ipp://10.20.0.90', { access }));
  const box = await office(t, add, { resources: { printer: { addresses: ['10.20.0.90'] } } });
  t.strictSame(
    ['floor', 'few', 'most', 'one'].map((queue) => admitted(box, queue)),
    [['teller', 'visitor'], ['teller'], ['teller'], []],
  );
  t.strictSame(box.cups.get('few').access.users, ['teller']);
  await box.restart();
  await (await box.plugin('root')).call('unload', {});
  for (const [name, access] of Object.entries(lists))
    t.strictSame(box.cups.get(name).access, access, `${name} is put back`);
});

t.test('a queue whose list cannot be set or read back refuses everyone, until it can', async (t) => {
  const faults = {
    'did not keep its list': (box) => {
      box.cups.vet = (name, access) =>
        name === 'floor' && access.list === 'deny' ? { ...access, users: ['x'] } : access;
      return () => (box.cups.vet = (_, access) => access);
    },
    'Unknown printer-op-policy': ({ cups }) => {
      const { configure } = cups;
      cups.configure = () => Promise.reject(new Error('read-only'));
      return () => (cups.configure = configure);
    },
    'cannot be told to refuse': (box) => {
      box.members.push('@odd');
      return () => box.members.pop();
    },
  };
  for (const [cause, spoil] of Object.entries(faults)) {
    let mend;
    const box = await office(t, (box) => (mend = spoil(box)));
    t.strictSame(admitted(box, 'floor', ['teller', 'contractor', 'visitor', 'root', 'nobody@pulsed']), [], cause);
    t.match(await problems(box), [new RegExp(`floor: .*${cause}.*, so it refuses everyone`)]);
    mend();
    await box.reload();
    await box.grant('teller', PRINT);
    t.strictSame([admitted(box, 'floor'), await problems(box)], [['teller', 'visitor'], []]);
  }
});

t.test('neither a queue that fails nor a list that cannot be saved leaves another queue open', async (t) => {
  const box = await workstation(t, { resources: { other: { paths: ['/x'] } } });
  for (const name of ['a', 'b']) box.cups.add(name, 'socket://10.20.0.90');
  box.cups.vet = (name, access) => {
    if (name === 'a') throw new Error('Bad');
    return access;
  };
  rmSync(join(box.paths.state, 'daemon/printers'), { recursive: true });
  const signed = Buffer.from(await box.bank.signSite({ serial: 2, ...SITE })).toString('base64');
  await (await box.plugin('root')).call('site.install', { signed });
  await until('both faults', async () => (await problems(box)).length === 2);
  t.match(await problems(box), [/could not save the list of print queues/, /a: Bad, and it could not be closed/]);
  t.strictSame(admitted(box, 'b'), ['visitor']);
});

t.test('a CUPS that starts later is noticed', async (t) => {
  const box = await workstation(t, SITE);
  await box.grant('teller', PRINT);
  box.cups.add('floor', 'socket://10.20.0.90');
  // The file is polled, so it is written until one of the changes is seen.
  await until('the queue', () => (writeFileSync(box.cups.socket, ''), !box.cups.admits('floor', 'contractor')));
  t.strictSame(admitted(box, 'floor'), ['teller', 'visitor']);
});

t.test('a queue that the first release restricted is handed back open', async (t) => {
  const box = await workstation(t, { resources: { other: { paths: ['/x'] } } }, ({ cups, paths }) => {
    cups.add('floor', 'socket://10.20.0.90', { access: { policy: 'authenticated', list: 'deny', users: ['teller'] } });
    mkdirSync(join(paths.state, 'daemon/printers'), { recursive: true });
    writeFileSync(join(paths.state, 'daemon/printers/queues.json'), '{"version":1,"data":["floor"]}');
  });
  await until('the queue to be released', () => box.cups.admits('floor', 'teller'));
  t.equal(box.cups.get('floor').access.policy, 'default');
});

t.test('a version 1 record of the changes made to CUPS opens', async (t) => {
  const record =
    '{"version":1,"data":{"configured":true,"originals":[["floor",{"policy":"default","list":"allow","users":["teller"]}]]}}';
  const box = await workstation(t, { resources: { other: { paths: ['/x'] } } }, ({ cups, paths }) => {
    cups.add('floor', 'socket://10.20.0.90', { access: { policy: 'pulsed', list: 'allow', users: ['nobody@pulsed'] } });
    cups.text = withAdditions(cups.text);
    mkdirSync(join(paths.state, 'daemon/printers'), { recursive: true });
    writeFileSync(join(paths.state, 'daemon/printers/changes.json'), record);
  });
  await until('CUPS to be released', () => box.cups.admitsTemporaryQueues());
  t.strictSame(admitted(box, 'floor'), ['teller']);
});

t.test("pulsed's lines in cupsd.conf are added once, to every policy, and leave no trace", async (t) => {
  const text = '# caf\xe9\nDefaultPolicy b\n<Policy a>\n</Policy>\n  <policy b> # ours\n</policy>\n#<Policy c>\n';
  const added = withAdditions(text);
  t.equal(added.match(/<Limit CUPS-Create-Local-Printer>/g).length, 2);
  t.equal(withAdditions(added), added);
  t.equal(withoutAdditions(added), text);
  t.match(withAdditions('LogLevel warn'), /^LogLevel warn\n#/);
});

t.test('IPP carries any name whole, and a message that is cut short is an error', async (t) => {
  const names = ['BANK\\bob', 'a,b', '"c"', 'zoë'];
  const message = encodeRequest(0x406, [], [[TAG.name, 'users', ...names]]);
  t.match(decodeResponse(message), { status: 0x406, printers: [new Map([['users', names]])] });
  for (const length of [0, 7, 9, 20, message.length - 1])
    t.throws(() => decodeResponse(message.subarray(0, length)), { message: /cut short/ });
});

t.test("a queue refuses a domain's user under each spelling, and the log has their own name", async (t) => {
  const box = await office(t, undefined, { ...SITE, domain: { realm: 'BANK.EXAMPLE' } });
  const spellings = (user) => [user, `BANK\\${user}`, `bank.example\\${user}`, `${user}@BANK.EXAMPLE`];
  t.strictSame(admitted(box, 'floor', [...spellings('contractor'), ...spellings('teller')]), spellings('teller'));
  const denials = [];
  await (await box.plugin('root')).onEvent(({ user }) => denials.push(user), { kinds: ['deny'] });
  appendFileSync(box.cups.log, `${refusal('BANK\\Contractor', 'floor')}\n`);
  t.equal(await until('a denial', () => denials[0]), 'contractor');
});
