import { verify } from 'node:crypto';
import t from 'tap';
import { CardHost, FidoHost, hex, join, makeToken, sha256, turn } from './host.js';

t.test('a token pulled before a message has not acted on it; pulled after, it has', async (t) => {
  for (const [fault, tries] of [
    ['pull-before', '63c8'],
    ['pull-after', '63c7'],
  ] as const) {
    const card = await CardHost.open(makeToken());
    card.token.setFault(fault, 2);
    t.equal(await card.select(), '9000');
    await t.rejects(card.pin('000000'), { message: 'the token is unplugged' });
    t.notOk(card.token.plugged);
    card.token.plug();
    await card.select();
    t.equal(await card.sw('00200080'), tries, fault);
  }
});

t.test('an assertion can lack the UV flag, or answer an old challenge, with a valid signature', async (t) => {
  const host = await FidoHost.open(makeToken({ fingers: ['ann'] }));
  const { key } = await host.makeCredential();
  for (const [fault, challenge, flags, signed] of [
    ['no-uv', 'first', 0x01, 'first'],
    ['replay', 'second', 0x05, 'first'],
    ['none', 'third', 0x05, 'third'],
  ] as const) {
    host.token.setFault(fault);
    const { get } = await host.assert({ 5: { uv: true } }, sha256(challenge));
    t.same([get(2)[32], verify('sha256', join(get(2), sha256(signed)), key(), get(3))], [flags, true], fault);
  }
});

t.test('a card can be reset between VERIFY and signing, once or every time', async (t) => {
  for (const [fault, second] of [
    ['reset', '9000'],
    ['reset-always', '6d00'],
  ] as const) {
    const card = await CardHost.open(makeToken({ fingers: ['ann'] }));
    await card.manage().then(() => card.generate(5));
    card.token.setFault(fault);
    const attempt = async () =>
      (
        await card
          .select()
          .then(card.finger)
          .then(() => card.sign('pay'))
      ).sw;
    t.same([await attempt(), await attempt()], ['6d00', second], fault);
  }
});

t.test('FIDO2 replies can be missing, malformed, oversized or endless', async (t) => {
  const host = await FidoHost.open(makeToken());
  const ask = async (fault: Parameters<typeof host.token.setFault>[0]) => {
    host.token.setFault(fault);
    host.reports.length = 0;
    host.send(0x06, Buffer.alloc(8));
    await turn();
  };
  await ask('silent');
  t.same(host.reports, []);
  await ask('malformed');
  t.same((await host.receive()).data, hex('00 a1 01 5a ffffffff'));
  await ask('oversized');
  t.equal((await host.receive()).data.length, 0xffff);
  await ask('busy');
  t.same([(await host.packet())[4], (await host.packet())[4]], [0xbb, 0xbb]);
  await ask('endless');
  t.same([(await host.receive()).channel, (await host.receive()).channel], [0xfffffffe, 0xfffffffe]);
  await ask('none');
  t.equal((await host.receive()).data.length, 17);
});

t.test('so can the replies of a card', async (t) => {
  const card = new CardHost(makeToken());
  card.token.setFault('malformed');
  t.same((await card.get('5fff01')).data, hex('53 82 ffff 00'));
  card.token.setFault('oversized');
  t.ok((await card.get('5fff01')).data.length > 0x10000);
  card.token.setFault('endless');
  t.same([await card.select(), await card.sw('00c00000')], ['6100', '6100']);
  card.token.setFault('silent');
  const pending = card.select();
  t.equal(await Promise.race([pending, turn()]), undefined);
  card.token.unplug();
  await t.rejects(pending, { message: 'the token is unplugged' });
});
