import t from 'tap';
import { hex, join, makeToken, report, turn } from './host.js';
import { importRequest, submit, usbSession } from './usb-host.js';

t.test('USB/IP lists the device, and lets one host import it', async (t) => {
  const listing = usbSession(makeToken());
  const list = listing.send(hex('0111 8005 00000000'));
  t.same([list.length, list.subarray(312, 316), list.subarray(-8)], [332, hex('12090001'), hex('03000000 0b000000')]);
  t.ok(listing.ended());
  t.same(usbSession(makeToken()).send(importRequest('2-7')), hex('0111 0003 00000001'));
  t.same(usbSession(makeToken(), false).send(importRequest()), hex('0111 0003 00000001'));
  t.equal(usbSession(makeToken()).send(importRequest()).length, 320);
});

t.test('USB/IP holds a read until there is data, and an unlinked read gets no reply', async (t) => {
  const { send, ended } = usbSession(makeToken());
  send(importRequest());
  t.equal(send(join(submit(1, 1, 64), submit(2, 1, 64))).length, 0);
  const unlink = () => send(Buffer.concat([hex('00000002 00000009 00010001 00000000 00000000 00000001')], 48));
  t.same([unlink().readInt32BE(20), unlink().readInt32BE(20)], [-104, 0]);
  const written = join(...[...submit(3, 1, report(0xffffffff, hex('86 0008')))].map((byte) => send(Buffer.of(byte))));
  t.same([written.readUInt32BE(4), written.readUInt32BE(24)], [3, 64]);
  await turn();
  const read = send(hex(''));
  t.same([read.readUInt32BE(4), read.length, read[52]], [2, 48 + 64, 0x86]);

  t.equal(send(submit(4, 7, 64)).readInt32BE(20), -32, 'no such endpoint');
  t.equal(send(submit(5, 0, 9, '80 06 0002 0000 0900')).length, 48 + 9, 'a descriptor is cut to the buffer');
  t.equal(send(submit(6, 0, 5, '80 06 000f 0000 0500')).readInt32BE(20), -32, 'no such descriptor');
  t.notOk(ended());
  send(submit(7, 1, 0x7fffffff));
  t.ok(ended(), 'a huge transfer ends the session');
});

t.test('a CCID message may span bulk transfers, in both directions', async (t) => {
  const { send } = usbSession(makeToken());
  send(join(importRequest(), submit(1, 2, hex('62 00000000 00 00 000000'))));
  await turn();
  t.same([send(submit(2, 2, 16)).length, send(submit(3, 2, 64)).length], [48 + 16, 48 + 12]);
  const message = Buffer.concat([hex('6f 41000000 00 01 000000 00a404003c')], 75);
  send(join(submit(4, 2, message.subarray(0, 64)), submit(5, 2, message.subarray(64))));
  await turn();
  t.same(send(submit(6, 2, 64)).subarray(48), hex('80 02000000 00 01 000000 6a82'));
});
