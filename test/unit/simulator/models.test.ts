import t from 'tap';
import { createState } from '../../../firmware-sim/index.js';
import { CardHost, FidoHost, hex, makeToken } from './host.js';

const card = (options) => CardHost.open(makeToken({ ...options, traits: { interfaceSwitchMs: 0 } }));
const change = (host, reference, from, to) => host.sw(`002400${reference} 10`, Buffer.from(from + to));

t.test('a model can be changed by other options, and a bad name or trait is refused', async (t) => {
  t.match(createState({ model: 'yubikey-bio', storage: 2048 }), {
    model: 'yubikey-bio',
    storage: 2048,
    piv: undefined,
  });
  t.throws(() => createState({ model: 'constructor' }), { message: 'the models are yubikey-bio,' });
  t.throws(() => createState({ traits: { colour: true } as never }), { message: 'there is no trait colour' });
  t.throws(() => createState({ traits: { minProtection: 4 } }), { message: 'minProtection must be 1 to 3' });
});

t.test('a Bio describes a PUK with no tries, and has no command to change it', async (t) => {
  const bio = await card({ model: 'yubikey-bio-multi' });
  t.same((await bio.send('00f70081')).data, hex('0101ff 050101 06020000'));
  t.equal(await change(bio, '81', '12345678', '24681357'), '6d00');
  t.equal(await bio.sw('00240080 10', hex('313233343536ffff'), Buffer.from('11111111')), '6985', 'a simple PIN');
});

t.test('the temporary PIN serves one use of a key that always wants a match', async (t) => {
  const bio = await card({ fingers: ['ann'] });
  await bio.manage();
  await bio.generate(5);
  const { data: temporary } = await bio.send('00200096 02 0200');
  const use = async () => [await bio.sw('00200096 12 0110', temporary), (await bio.sign('pay')).sw];
  t.same(
    [await use(), await use()],
    [
      ['9000', '9000'],
      ['63c0', '6982'],
    ],
  );
  t.equal(await bio.sw('0087149a 06 7c0482008100'), '6a80', 'and a wrong algorithm is bad data');
});

t.test('empty values block the PIN and the PUK, and a reset gives the key of the firmware', async (t) => {
  for (const [model, managementKey, algorithm] of [
    ['yubikey-5.7', '3des', 0x0a],
    ['yubikey-5.2', 'aes192', 0x03],
  ]) {
    const host = await card({ model, managementKey });
    for (let tries = 0; tries < 3; tries++) {
      await host.sw('00200080 08', Buffer.alloc(8, 0xff));
      await host.sw('002c0080 10', Buffer.alloc(16, 0xff));
    }
    t.same([await host.sw('00fb0000'), host.token.state.piv.managementKey.algorithm], ['9000', algorithm]);
  }
});

t.test('each card answers GET METADATA for an empty slot in its own way', async (t) => {
  const answers = {
    'yubikey-5.7': '6a88',
    'yubikey-5.2': '6d00',
    'nitrokey-3': '9000',
    pivapplet: '020202010301009000',
  };
  for (const [model, expected] of Object.entries(answers)) {
    const { data, sw } = await (await card({ model })).send('00f7009a');
    t.equal(data.toString('hex') + sw, expected, model);
  }
});

t.test('a plain card wants the exact length, and forgets the PIN when it is selected again', async (t) => {
  const host = await card({ model: 'piv-card' });
  t.same([await host.sw('00fd0000 00'), await host.sw('00fd0000 03')], ['6c03', '9000']);
  t.same([await host.pin(), await host.select(), await host.sw('00200080')], ['9000', '9000', '63c3']);
});

t.test('FIDO2 has no PIN tries to count until it has a PIN', async (t) => {
  const host = await FidoHost.open(makeToken({}));
  t.equal(await host.status(6, { 1: 2, 2: 1 }), 0x35);
});
