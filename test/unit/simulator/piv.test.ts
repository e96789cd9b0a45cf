import { createCipheriv, createDecipheriv, createECDH, randomBytes, verify, X509Certificate } from 'node:crypto';
import t from 'tap';
import { attestationRoot, type TokenOptions } from '../../../firmware-sim/index.js';
import { CardHost, hex, join, makeToken } from './host.js';

async function managed(options: TokenOptions = { fingers: ['ann'] }) {
  const card = await CardHost.open(makeToken(options, 1));
  await card.manage();
  return card;
}

t.test('each PIN policy lets a key sign as often as it says', async (t) => {
  const expected = {
    1: ['yes yes', 'yes yes', 'yes yes'],
    2: ['no no', 'no no', 'yes yes'],
    3: ['no no', 'no no', 'yes no'],
    4: ['no no', 'yes yes', 'yes yes'],
    5: ['no no', 'yes no', 'yes no'],
  };
  for (const [policy, outcomes] of Object.entries(expected)) {
    const card = await managed();
    const key = await card.generate(Number(policy));
    const signs = async () => {
      const { sw, data } = await card.sign('pay');
      return sw === '6982' ? 'no' : verify('sha256', Buffer.from('pay'), key, data.subarray(4)) && 'yes';
    };
    const found = [];
    for (const unlock of [card.select, card.finger, card.pin]) {
      await unlock();
      found.push(`${await signs()} ${await signs()}`);
    }
    t.same(found, outcomes, `policy ${policy}: after nothing, a finger, the PIN`);
  }
});

t.test('a match outlives SELECT, but not a logout or a reset', async (t) => {
  const card = await managed();
  const query = () => card.sw('00200096');
  t.same([await query(), await card.finger(), await card.select(), await query()], ['63c3', '9000', '9000', '9000']);
  t.same([await card.sw('0020ff96'), await query()], ['9000', '63c3']);
  await card.finger();
  card.token.card.reset();
  t.same([await query(), await card.select(), await query()], ['6d00', '9000', '63c3']);
});

t.test('the sensor counts mismatches, and the PIN unblocks it', async (t) => {
  const card = await managed();
  card.token.setFingers('none', 'bob', 'bob', 'bob', 'ann');
  for (const sw of ['6982', '63c2', '63c1', '63c0', '6983']) t.equal(await card.finger(), sw);
  t.same((await card.send('00f70096')).data, hex('070101 060100 080100'));
  await card.pin();
  const { data: temporary } = await card.send('00200096 02 0200');
  const use = (value: Buffer) => card.sw('00200096 12 0110', value);
  t.same([await use(temporary), await use(Buffer.alloc(16)), await use(temporary)], ['9000', '63c0', '63c0']);
});

t.test('a card without a sensor has a PUK, and resets only when both are blocked', async (t) => {
  const card = await managed({ sensor: false });
  t.equal(await card.finger(), '6a88');
  for (const sw of ['63c2', '63c1', '63c0', '6983']) t.equal(await card.pin('000000'), sw);
  t.equal(await card.sw('00fb0000'), '6985');
  const unblock = (puk: string) => card.sw('002c0080 10', Buffer.from(`${puk}87654321`));
  t.same([await unblock('12345678'), await card.pin('87654321')], ['9000', '9000']);
  for (let n = 0; n < 3; n++) await card.pin('000000').then(() => unblock('00000000'));
  t.same([await card.sw('00fb0000'), await card.pin()], ['9000', '9000']);
});

for (const [managementKey, id, cipher] of [
  ['3des', '03', 'des-ede3'],
  ['aes192', '0a', 'aes-192-ecb'],
] as const) {
  t.test(`a ${managementKey} management key authenticates both ways, and can be replaced`, async (t) => {
    const card = await CardHost.open(makeToken({ managementKey }));
    const [key, next] = [hex('0102030405060708'.repeat(3)), randomBytes(32)];
    const replace = () => card.sw('00ffffff 23 0c 9b20', next);
    t.same([await card.manage(id, cipher, randomBytes(24)), await replace()], ['6982', '6982']);

    const sealed = (await card.send(`0087${id}9b 04 7c028000`)).data.subarray(4);
    const witness = createDecipheriv(cipher, key, null).setAutoPadding(false).update(sealed);
    const size = witness.length;
    const challenge = randomBytes(size);
    const second = join(
      hex(`0087${id}9b`),
      [2 * size + 6, 0x7c, 2 * size + 4, 0x80, size],
      witness,
      [0x81, size],
      challenge,
    );
    t.same((await card.send(second)).data.subarray(4), createCipheriv(cipher, key, null).update(challenge));
    t.equal(await card.sw(second), '6982', 'a witness is good once');
    t.same([await card.manage(id, cipher), await replace()], ['9000', '9000']);
    t.same((await card.send('00f7009b')).data, hex('01010c 02020001 050100'));
    t.equal(await card.manage('0c', 'aes-256-ecb', next), '9000');
  });
}

t.test('objects travel chained or extended, within the room that the card has', async (t) => {
  const card = await managed({ storage: 1024 });
  const value = randomBytes(300);
  const [head, tail] = [join(hex('10db3fff ff 5c035f5001 5382012c'), value.subarray(0, 246)), value.subarray(246)];
  await card.send(head).then(card.select);
  t.not(await card.sw('00db3fff 36', tail), '9000');
  t.equal((await card.get('5f5001')).sw, '6a82', 'an interrupted chain leaves nothing');
  t.same([await card.sw(head), await card.sw('00db3fff 36', tail)], ['9000', '9000']);
  const [first, rest] = [await card.send('00cb3fff 05 5c035f5001'), await card.send('00c00000')];
  t.same([first.sw, rest.sw, join(first.data, rest.data).subarray(4)], ['6130', '9000', value]);
  t.equal(await card.sw('00c00000'), '6a80');
  t.same([await card.put('5f5001', randomBytes(1025)), (await card.get('5f5001')).data.subarray(4)], ['6a84', value]);
  t.same([await card.sw('00db3fff 07 5c035f5001 5300'), (await card.get('5f5001')).sw], ['9000', '6a82']);

  await card.put('5fc109', value);
  t.same([(await card.get('5fc109')).sw, await card.pin(), (await card.get('5fc109')).sw], ['6982', '9000', '9000']);
  const strict = await managed({ privateObjects: false });
  t.same([await strict.put('5f5001', value), await strict.put('5fc10d', value)], ['6a81', '9000']);
});

t.test('a generated key is attested with its policy, and agrees on secrets', async (t) => {
  const card = await managed();
  const key = await card.generate(5);
  const slot = new X509Certificate((await card.send('00f99a00 000000')).data);
  const device = new X509Certificate((await card.get('5fff01')).data.subarray(8, -5));
  t.ok(slot.publicKey.equals(key));
  t.ok(slot.verify(device.publicKey) && device.verify(new X509Certificate(attestationRoot).publicKey));
  t.ok(slot.raw.includes(hex('2b0601040182c40a0308 0402 0501')));

  const ours = createECDH('prime256v1');
  await card.finger();
  const { data } = await card.send('0087119a 47 7c45 8200 8541', ours.generateKeys());
  t.same(data.subarray(4), ours.computeSecret(key.export({ type: 'spki', format: 'der' }).subarray(-65)));
});

t.test('the reader powers the card, asks for time while it waits, and names each error', async (t) => {
  const token = makeToken({ fingers: ['ann'] });
  const next = () =>
    new Promise((resolve) => token.ccid.once('message', (message) => resolve(message.toString('hex'))));
  const check = async (request: string, reply: string, name: string) => {
    token.ccid.write(hex(request));
    t.equal(await next(), reply.replaceAll(' ', ''), name);
  };
  await check('6f 04000000 00 01 000000 00fd0000', '80 00000000 00 01 41fe00', 'no power yet');
  await check('62 00000000 00 02 000000', '80 12000000 00 02 000000 3bf81300008131fe1550554c534573696d98', 'ATR');
  await check('65 00000000 01 03 000000', '81 00000000 01 03 400500', 'no second slot');
  await check('6f 05000000 00 04 000000 00', '80 00000000 00 04 400100', 'wrong length');
  await check('6b 00000000 00 05 000000', '81 00000000 00 05 400000', 'unsupported');
  await CardHost.open(token);
  token.setFingers();
  await check('6f 07000000 00 06 000000 00200096020300', '80 00000000 00 06 800100', 'time extension');
  await check('6f 04000000 00 07 000000 00fd0000', '80 00000000 00 07 40e000', 'busy');
  token.setFingers('ann');
  t.equal(await next(), '800200000000060000009000');
  await check('63 00000000 00 08 000000', '81 00000000 00 08 010000', 'power off');
});
