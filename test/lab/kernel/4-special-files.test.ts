// FIFOs, devices and UNIX sockets in a resource close with the grant, like its other files.
import t from 'tap';
import { sh } from '../../support/guest.js';
import { AF, last, O, SOCK } from './probe.js';
import { idsOf, PROBE, scene } from './pulsek.js';

const FIONREAD = 0x541b;
const [CLOSED, OPEN] = ['/srv/special/closed', '/srv/special/open'];

const unixAddress = (path) => [Buffer.from(`\x01\0${path}`), path.length + 2];
const read = (fd) => ['read', fd, Buffer.alloc(1), 1];
const write = (fd) => ['write', fd, 'xx', 2];

/** A teller with a grant on CLOSED, and root to play the other end. Both folders are made anew. */
async function granted(t) {
  const { govern, probe, enforcer } = await scene(t);
  await sh(`rm -rf /srv/special; for folder in ${CLOSED} ${OPEN}; do
    install -d -m 777 $folder && mkfifo -m 666 $folder/fifo && mknod -m 666 $folder/zero c 1 5; done`);
  govern('teller', {
    site: { resources: { vault: { paths: [CLOSED] } } },
    token: [{ allow: ['read', 'write'], paths: 'vault' }],
  });
  // pulsek's tracer is a thread of this process, and Node would take the stop of its own child for an exit.
  async function grandchild(command?) {
    const parent = await probe('teller', command);
    return Object.assign(parent, { pid: await parent.call('fork') });
  }
  return { asTeller: grandchild, root: await probe('root'), endGrant: () => enforcer.lease(idsOf('teller').uid, 0) };
}

async function serve(server, path, type) {
  const [socket] = await server.batch([
    ['socket', AF.unix, type, 0],
    ['bind', last, ...unixAddress(path)],
    ['chmod', path, 0o777],
    ['listen', last, 4],
  ]);
  return socket;
}

async function connect(client, path, type) {
  const [socket, result] = await client.batch([
    ['socket', AF.unix, type, 0],
    ['connect', last, ...unixAddress(path)],
  ]);
  return result === 0 ? socket : result;
}

t.test('an open FIFO or device', async (t) => {
  const { asTeller, endGrant } = await granted(t);
  const teller = await asTeller();
  async function usesIn(folder) {
    const [fifo, zero] = await teller.batch(['fifo', 'zero'].map((name) => ['open', `${folder}/${name}`, O.rdwr]));
    return [write(fifo), read(fifo), ['ioctl', fifo, FIONREAD, Buffer.alloc(4)], write(zero), read(zero)];
  }
  const [inside, outside] = [await usesIn(CLOSED), await usesIn(OPEN)];
  t.equal(await teller.attempt(...inside), 'ok', 'while the grant lasts');
  endGrant();
  t.strictSame(await teller.batch(inside), Array(inside.length).fill('EACCES'));
  t.equal(await teller.attempt(...outside), 'ok', 'those outside go on');
});

t.test('a UNIX socket, as its client or as its server', async (t) => {
  const { asTeller, root, endGrant } = await granted(t);
  const teller = await asTeller();
  async function usesIn(folder) {
    const theirs = await serve(root, `${folder}/stream`, SOCK.stream);
    const client = await connect(teller, `${folder}/stream`, SOCK.stream);
    await root.must(write(await root.must(['accept', theirs])));
    await serve(root, `${folder}/datagram`, SOCK.dgram);
    const sender = await connect(teller, `${folder}/datagram`, SOCK.dgram);
    const ours = await serve(teller, `${folder}/served`, SOCK.stream);
    await root.must(write(await connect(root, `${folder}/served`, SOCK.stream)));
    const accepted = await teller.must(['accept', ours]);
    return [write(client), read(client), write(sender), write(accepted), read(accepted)];
  }
  const [inside, outside] = [await usesIn(CLOSED), await usesIn(OPEN)];
  t.equal(await teller.attempt(...inside), 'ok', 'while the grant lasts');
  endGrant();
  t.strictSame(await teller.batch(inside), ['EPERM', 'EPERM', 'EACCES', 'EPERM', 'EPERM']);
  t.equal(await connect(teller, `${CLOSED}/stream`, SOCK.stream), 'EACCES', 'nor can it connect again');
  t.equal(await teller.attempt(...outside), 'ok', 'those outside go on');
});

t.test('a reader that is already waiting gets nothing', async (t) => {
  const { asTeller, root, endGrant } = await granted(t);
  async function waitingReader(open, command?) {
    const reader = await asTeller(command);
    const { near, far } = await open(reader);
    return { far, ...(await reader.blockInRead(near)) };
  }
  const fifoIn = (folder) => async (reader) => ({
    far: await root.must(['open', `${folder}/fifo`, O.rdwr]),
    near: await reader.must(['open', `${folder}/fifo`, O.rdonly]),
  });
  async function socket(reader) {
    const listener = await serve(root, `${CLOSED}/stream`, SOCK.stream);
    return { near: await connect(reader, `${CLOSED}/stream`, SOCK.stream), far: await root.must(['accept', listener]) };
  }
  const inside = [
    await waitingReader(fifoIn(CLOSED)),
    await waitingReader(socket),
    await waitingReader(fifoIn(CLOSED), ['strace', '-f', '-o', '/dev/null', PROBE]),
  ];
  const outside = await waitingReader(fifoIn(OPEN));
  endGrant();
  t.strictSame(await Promise.all(inside.map(({ result }) => result)), ['EACCES', 'EPERM', 'EACCES'], 'even if traced');
  await root.must(write(outside.far));
  t.equal(await outside.result, 2, 'one outside goes on waiting');
});
