import { randomBytes } from 'node:crypto';
import t from 'tap';
import { FidoHost, hex, makeToken, report, turn } from './host.js';

const error = (code: number) => ({ command: 0x3f, data: Buffer.of(code) });

t.test('CTAPHID echoes messages of every framing', async (t) => {
  const host = await FidoHost.open(makeToken());
  for (const size of [0, 57, 58, 116, 117, 7609]) {
    const data = randomBytes(size);
    host.send(0x01, data);
    t.same(await host.receive(), { channel: host.channel, command: 0x01, data }, `${size} bytes`);
  }
});

t.test('CTAPHID names each framing error, and carries on', async (t) => {
  const host = await FidoHost.open(makeToken());
  const { channel } = host;
  const cases: [string, Buffer[], number][] = [
    ['unknown command', [report(channel, [0x83])], 0x01],
    ['too long', [report(channel, hex('81 1dba'))], 0x03],
    ['short nonce', [report(0xffffffff, hex('86 0007'))], 0x03],
    ['skipped fragment', [report(channel, hex('81 0100')), report(channel, [1])], 0x04],
    ['restarted message', [report(channel, hex('81 0100')), report(channel, hex('81 0000'))], 0x04],
    ['channel zero', [report(0, [0x86])], 0x0b],
    ['channel never granted', [report(77, [0x81])], 0x0b],
    ['ping to everyone', [report(0xffffffff, [0x81])], 0x0b],
  ];
  for (const [name, reports, code] of cases) {
    for (const packet of reports) host.token.hid.write(packet);
    t.has(await host.receive(), error(code), name);
  }
  host.token.hid.write(report(channel, [0]));
  t.equal(await host.status(0x04), 0, 'a stray fragment is ignored');
});

t.test('CTAPHID keeps a waiting host alive, and lets only that host cancel', async (t) => {
  const host = await FidoHost.open(makeToken());
  const other = host.channel;
  await host.init();
  host.token.setFingers();
  host.send(0x10, hex('0b'));
  t.same((await host.packet()).subarray(4, 8), hex('bb 0001 02'));
  host.send(0x01, undefined, other);
  t.has(await host.receive(), { channel: other, ...error(0x06) });
  host.send(0x11, undefined, other);
  await turn();
  t.ok(host.token.waitingForFinger);
  host.send(0x11);
  t.has(await host.receive(), { command: 0x10, data: hex('2d') });

  host.send(0x10, hex('0b'));
  host.send(0x06, Buffer.alloc(8));
  t.equal((await host.receive()).data.readUInt32BE(8), host.channel, 'INIT abandons the request and keeps the channel');
  t.notOk(host.token.waitingForFinger);

  host.send(0x10, hex('0b'));
  host.token.setFingers('ann');
  t.has(await host.receive(), { data: hex('00') }, 'a finger that arrives later ends the wait');
});
