import { randomBytes, verify, X509Certificate } from 'node:crypto';
import { encode } from 'cborg';
import t from 'tap';
import { attestationRoot, type TokenOptions } from '../../../firmware-sim/index.js';
import { CardHost, FidoHost, hex, join, makeToken, map, sha256 } from './host.js';

const [mayMakeCredential, mayGetAssertion, mayEnroll, mayWriteBlob] = [0x01, 0x02, 0x08, 0x10];
const pin = '314159';
const ready = (options: TokenOptions = {}, timeoutMs?: number) =>
  FidoHost.open(makeToken({ pin, fingers: ['ann'], ...options }, timeoutMs));
const uvRetries = async (host: FidoHost) => (await host.call(0x06, { 2: 7 })).get(5);

async function repeat(times: number, attempt: () => Promise<{ status: number }>) {
  const statuses = [];
  while (statuses.length < times) statuses.push((await attempt()).status);
  return statuses;
}

t.test('a credential is attested by a chain to the root', async (t) => {
  const made = await (await ready()).makeCredential();
  const statement = made.get(3);
  const leaf = new X509Certificate(statement.get('x5c')[0]);
  t.ok(verify('sha256', join(made.authData, sha256('make')), leaf.publicKey, statement.get('sig')));
  t.ok(leaf.verify(new X509Certificate(attestationRoot).publicKey));
  t.ok(leaf.raw.includes(join(hex('0410'), made.authData.subarray(37, 53))), 'it names the same AAGUID');
});

for (const protocol of [1, 2]) {
  t.test(`one finger gives one assertion, over PIN protocol ${protocol}`, async (t) => {
    const host = Object.assign(await ready(), { protocol });
    const { key } = await host.makeCredential();
    const auth = { 6: (await host.authToken(mayGetAssertion)).sign(sha256('get')), 7: protocol };
    t.equal((await host.assert({ ...auth, 1: 'other' })).status, 0x33);
    t.equal((await host.assert(auth, sha256('else'))).status, 0x33);
    t.equal((await host.makeCredential({ 1: sha256('get'), 8: auth[6], 9: protocol })).status, 0x33);
    const { get } = await host.assert(auth);
    t.equal(get(2)[32], 0x05);
    t.ok(verify('sha256', join(get(2), sha256('get')), key(), get(3)));
    t.equal((await host.assert(auth)).status, 0x33);
  });
}

t.test('three wrong fingers block the sensor until the PIN is given', async (t) => {
  const host = await ready({}, 1);
  host.token.setFingers('bob', 'none', 'ann', 'bob');
  t.same(await repeat(2, () => host.authToken(mayGetAssertion)), [0x3f, 0x2f]);
  t.equal(await uvRetries(host), 2, 'a time-out is free');
  t.same(await repeat(4, () => host.authToken(mayGetAssertion)), [0, 0x3f, 0x3f, 0x3c]);
  host.token.setFingers('ann');
  t.equal((await host.authToken(mayGetAssertion)).status, 0x3c);
  t.equal((await host.makeCredential()).status, 0x36);
  await host.authToken(mayMakeCredential, pin);
  t.equal((await host.authToken(mayGetAssertion)).status, 0);
});

t.test('wrong PINs need a re-plug after three, and block everything after eight', async (t) => {
  const host = await ready();
  for (const expected of [
    [0x31, 0x31, 0x34, 0x34],
    [0x31, 0x31, 0x34],
    [0x31, 0x32],
  ]) {
    t.same(await repeat(expected.length, () => host.authToken(mayGetAssertion, '000000')), expected);
    host.token.unplug();
    host.token.plug();
    await host.init();
  }
  t.equal((await host.authToken(mayGetAssertion, pin)).status, 0x32);
  t.equal((await host.authToken(mayGetAssertion)).status, 0x3c);
});

t.test('the PIN is set once, and a token with a sensor shares it with PIV', async (t) => {
  const host = await FidoHost.open(makeToken());
  t.equal((await host.authToken(mayGetAssertion, pin)).status, 0x35);
  t.equal((await host.authToken(mayGetAssertion)).status, 0x30);
  t.same([await host.setPin('12345'), await host.setPin('123456789')], [0x37, 0x37]);
  t.same([await host.setPin(pin), await host.setPin('271828')], [0, 0x33]);
  const card = await CardHost.open(host.token);
  t.same([await card.pin(), await card.pin(pin)], ['63c7', '9000']);

  await card.manage();
  await card.generate(2);
  t.equal(await host.status(0x07), 0);
  t.same([await card.pin(), (await card.sign('x')).sw], ['9000', '6a88'], 'a reset takes the keys with the PIN');
});

t.test('a silent probe learns only what credProtect allows', async (t) => {
  const host = await ready({ alwaysUv: true });
  const made = [];
  for (const credProtect of [1, 2, 3]) made.push(await host.makeCredential({ 6: { credProtect } }, `u${credProtect}`));
  const silent = { 5: { up: false } };
  const listed = [];
  for (const { descriptor } of made) listed.push((await host.assert({ ...silent, 3: [descriptor] })).status);
  t.same(listed, [0, 0, 0x2e]);
  const probe = await host.assert(silent);
  t.same([probe.get(2)[32], [...probe.get(4).keys()], probe.get(5)], [0, ['id'], undefined]);

  const all = [await host.assert(), await host.call(0x08), await host.call(0x08)];
  t.same([all[0].get(5), ...all.map(({ get }) => get(4).get('name'))], [3, 'u3', 'u2', 'u1']);
  t.equal(await host.status(0x08), 0x30);
});

t.test('uvm tells a finger from a PIN', async (t) => {
  const host = await ready({ uvm: true });
  await host.makeCredential();
  for (const [secret, method] of [
    [undefined, 0x02],
    [pin, 0x800],
  ] as const) {
    const mac = (await host.authToken(mayGetAssertion, secret)).sign(sha256('get'));
    const { get } = await host.assert({ 4: { uvm: true }, 6: mac, 7: 2 });
    t.same(get(2).subarray(37), encode({ uvm: [[method, 2, 4]] }));
  }
});

t.test('each bad request has its status', async (t) => {
  const host = await ready({ pinProtocols: [2] });
  const { descriptor } = await host.makeCredential();
  const cases: [string, () => Promise<{ status: number }>, number][] = [
    ['unknown command', () => host.call(0x33), 0x01],
    ['protocol not offered', () => host.call(0x06, { 1: 1, 2: 2 }), 0x02],
    ['wrong type', () => host.assert({ 1: 5 }), 0x11],
    ['keys out of order', () => host.raw(hex('06 a2 0201 0102')), 0x12],
    ['cut short', () => host.raw(hex('06 a2 01')), 0x12],
    ['no parameters', () => host.call(0x02), 0x14],
    ['excluded', () => host.makeCredential({ 5: [descriptor] }), 0x19],
    ['RS256', () => host.makeCredential({ 4: [{ alg: -257, type: 'public-key' }] }), 0x26],
    ['rk in an assertion', () => host.assert({ 5: { rk: true } }), 0x2b],
    ['no presence', () => host.makeCredential({ 7: { up: false } }), 0x2c],
    ['another party', () => host.assert({ 1: 'other' }), 0x2e],
    ['empty pinUvAuthParam', () => host.assert({ 6: Buffer.alloc(0) }), 0x31],
    ['unverified', () => host.makeCredential({ 7: { rk: true } }), 0x36],
    ['too large', () => host.raw(Buffer.alloc(1281, 4)), 0x39],
    ['enrolling by finger', () => host.authToken(mayEnroll), 0x40],
  ];
  for (const [name, request, status] of cases) t.equal((await request()).status, status, name);
});

t.test('a large blob replaces the old one only when whole and correct', async (t) => {
  const host = await ready({ storage: 1024 });
  const { sign } = await host.authToken(mayWriteBlob);
  const write = (fragment: Buffer, offset: number, length?: number) => {
    const mac = sign(join(Buffer.alloc(32, 0xff), [0x0c, 0, offset, offset >> 8, 0, 0], sha256(fragment)));
    return host.status(0x0c, { 2: fragment, 3: offset, ...(length && { 4: length }), 5: mac, 6: 2 });
  };
  const read = async () => Buffer.from((await host.call(0x0c, { 1: 1216, 3: 0 })).get(1));
  const body = randomBytes(1008);
  const checksum = sha256(body).subarray(0, 16);

  t.equal(await host.status(0x0c, { 2: body, 3: 0, 4: 1024 }), 0x36);
  t.equal(await write(body, 0, 1025), 0x18);
  t.same([await write(body, 0, 1024), await write(checksum, 1007)], [0, 0x04]);
  t.equal(await write(Buffer.alloc(16), 1008), 0x3d);
  t.same(await read(), hex('80 76be8b528d0075f7aae98d6fa57a6d3c'));
  t.same([await write(body, 0, 1024), await write(checksum, 1008)], [0, 0]);
  t.same(await read(), join(body, checksum));
});

t.test('enrolment takes three samples of one finger', async (t) => {
  const host = await ready({ fingers: [] });
  const { sign } = await host.authToken(mayEnroll, pin);
  const bio = (subcommand: number, details?: object) => {
    const mac = sign(join([1, subcommand], details ? encode(map(details)) : []));
    return host.call(0x09, { 1: 1, 2: subcommand, ...(details && { 3: map(details) }), 4: 2, 5: mac });
  };
  t.equal((await bio(4)).status, 0x2c);
  host.token.setFingers('ann', 'bob', 'none', 'ann');
  const id = (await bio(1)).get(4);
  for (const expected of [
    [0x0a, 2],
    [0x0d, 2],
    [0, 1],
    [0, 0],
  ]) {
    t.same([5, 6].map((await bio(2, { 1: id, 3: 1 })).get), expected);
  }
  t.same((await bio(4)).get(7), [map({ 1: id, 2: '' })]);
  t.equal((await bio(6, { 1: id })).status, 0);
  t.equal((await host.call(0x04)).get(4).get('uv'), false);
});
