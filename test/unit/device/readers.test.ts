import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import t from 'tap';
import { describe } from '../../../firmware-sim/usb/descriptors.js';
import { parseDriverList } from '../../../token/device/linux/drivers.js';
import { parseDescriptors } from '../../../token/device/linux/sysfs.js';
import { pcscError } from '../../../token/device/linux/winscard.js';
import {
  ambiguousReaderId,
  isNoticed,
  isUnambiguous,
  pairReaders,
  parseId,
} from '../../../token/device/linux/readers.js';
import { Ccid, connectCcid } from '../../../token/device/piv/ccid.js';
import { run } from '../../support/process.js';
import { oldBytes, proves } from '../../support/token-contract.js';
import { blank, bulkPipe, codeOf, enrol, openInProcess } from '../../support/token-rig.js';

const device = (id, serial?, slots = 1) => ({ id, serial, ccid: [{ slots }] }) as never;
const pairs = (...args: Parameters<typeof pairReaders>) => Object.fromEntries(pairReaders(...args).readerOf);
const [first, second] = ['Yubico YubiKey FIDO+CCID 00 00', 'Yubico YubiKey FIDO+CCID 01 00'];

t.test('readers are paired by serial number, then by being the last one left', async (t) => {
  const names = ['Maker Key [CCID] (1234) 01 00', 'Maker Key (123) 00 00', first];
  const devices = [device('1-1:2', '123'), device('1-2:3', '1234'), device('1-3:4')];
  t.same(pairs(devices, names), { '1-1:2': names[1], '1-2:3': names[0], '1-3:4': first });
  t.ok(devices.every((one) => isUnambiguous(one, devices)));
});

t.test("a token that pcscd has yet to notice does not get another's reader", async (t) => {
  t.same(pairs([device('1-1:2', '123')], ['Maker Key (999) 00 00']), {});
  t.same(pairs([device('1-1:2'), device('1-2:3', '123')], ['Maker Key (123) 00 00']), {
    '1-2:3': 'Maker Key (123) 00 00',
  });
});

t.test('identical tokens without serial numbers are not paired by guessing', async (t) => {
  const twins = [device('1-1:2'), device('1-2:3')];
  t.same(pairReaders(twins, [first, second]), {
    readerOf: new Map(),
    ownersOf: new Map([first, second].map((name) => [name, ['1-1:2', '1-2:3']])),
  });
  t.same(
    pairs(twins, [first, second], new Map([['1-2:3', first]])),
    { '1-2:3': first, '1-1:2': second },
    'unless one came first',
  );
  t.same(parseId(ambiguousReaderId(first, ['1-1:2', '1-2:3'])), { usbIds: ['1-1:2', '1-2:3'], reader: first });
});

t.test('each slot of a reader with several is a device', async (t) => {
  const slots = ['Dual (77) 00 00', 'Dual (77) 00 01'];
  t.same(pairReaders([device('1-1:2', '77', 2)], slots).ownersOf, new Map(slots.map((name) => [name, ['1-1:2']])));
});

t.test("a laptop's own reader does not confuse a key that has no serial number", async (t) => {
  const one = [{ slots: 1 }];
  const key = { id: '1-1:2', name: 'Yubikey 4 U2F+CCID', driverName: 'Yubico YubiKey FIDO+CCID', ccid: one };
  const alcor = { id: '1-5:3', name: 'EMV Smartcard Reader', driverName: 'Alcor Micro AU9540', ccid: one };
  const dell = { id: '1-6:4', name: '5880', serial: '0123456789ABCD', ccid: [...one, ...one] };
  const dellNames = ['Contacted', 'Contactless'].map(
    (kind, n) => `Broadcom Corp 5880 [${kind} SmartCard] (0123456789ABCD) 0${n} 00`,
  );
  const alcorName = 'Alcor Micro AU9540 00 00';

  t.same(pairs([key, alcor] as never, [alcorName, second]), { [key.id]: second, [alcor.id]: alcorName });
  t.same(pairs([key, alcor] as never, [alcorName]), { [alcor.id]: alcorName }, 'before pcscd has noticed the key');
  const unlisted = [
    { id: key.id, name: 'YubiKey FIDO+CCID', ccid: one },
    { ...alcor, driverName: undefined },
  ];
  t.same(pairs(unlisted as never, [alcorName, second]), { [key.id]: second, [alcor.id]: alcorName }, "by USB's names");
  const pairing = pairReaders([key, dell] as never, [...dellNames, second]);
  t.same(pairing, {
    readerOf: new Map([[key.id, second]]),
    ownersOf: new Map(dellNames.map((name) => [name, [dell.id]])),
  });
  t.notOk(isNoticed(pairReaders([key, dell] as never, dellNames), key.id));
});

t.test("libccid's list gives each model's name", async (t) => {
  const list = (key, ...items) =>
    `<key>${key}</key>\n<array>${items.map((item) => `<string>${item}</string>`)}</array>`;
  const plist =
    list('ifdVendorID', '0x058F', '0x058F') +
    list('ifdProductID', '0x9540', '0x9540') +
    list('ifdFriendlyName', 'A &amp; B', 'C');
  t.same(parseDriverList(plist), new Map([['058f:9540', 'A & B']]));
  const survives = fc.property(
    fc.nat(plist.length),
    fc.string(),
    (at, text) => parseDriverList(plist.slice(0, at) + text + plist.slice(at)).size <= 3,
  );
  t.equal(fc.check(survives, { seed: 1, numRuns: 200 }).counterexample, null);
});

t.test('a reader of the vendor class, with short messages and no automatic voltage, is used directly', async (t) => {
  const traits = { vendorClass: true, manualVoltage: true, maxCcidMessage: 74, exactLength: true };
  const sim = blank('ccid', { traits });
  const { ccid } = parseDescriptors(describe(sim.state, 2, 0));
  t.match(ccid, [{ takesApdus: true, maxApdu: 64, voltages: 7 }]);
  const { publicKey } = await enrol(sim, oldBytes);
  const token = openInProcess(sim);
  t.same(await token.read(), oldBytes);
  t.ok(await proves(token, publicKey));
  const unaware = { ...bulkPipe(sim), voltages: undefined };
  t.equal(await codeOf(connectCcid(new AbortController().signal, unaware)), 'refused', 'it does need the voltage');
  t.same(parseDescriptors(Buffer.from('0904000002ff00000007058102400000', 'hex')).ccid, [], 'other vendor interfaces');
});

t.test('PC/SC errors name their cause', async (t) => {
  const explain = (result) => pcscError(new Error(`SCardConnect error: Something.(0x801000${result})`));
  t.match(explain('6a'), { code: 'no-access', message: /polkit/ });
  t.match(explain('1d'), { code: 'unavailable', message: /pcscd has stopped/ });
  t.match(explain('7f'), { code: 'refused', message: /0x8010007f/ });
});

t.test("pcsclite's readers are never garbage-collected", async (t) => {
  const script = fileURLToPath(new URL('collect.js', import.meta.url));
  const env = {
    PCSCLITE_CSOCK_NAME: `${t.testdir()}/no-pcscd`,
    // glibc then fills all new memory, so that a field which was never set cannot happen to be zero.
    MALLOC_PERTURB_: '90',
    GLIBC_TUNABLES: 'glibc.malloc.tcache_count=0',
  };
  t.has(await run([process.execPath, '--expose-gc', script], { env }), {
    status: 0,
    stdout: 'lost\n'.repeat(3),
  });
});

t.test('a card that leaves its reader is removed, and comes back with nothing selected', async (t) => {
  const sim = blank('ccid');
  const { signal } = new AbortController();
  const [select, serial] = ['00a4040009a00000030800001000', '00f80000'].map((text) => Buffer.from(text, 'hex'));
  const status = async (link, apdu) => (await link.transmit(signal, apdu)).subarray(-2).toString('hex');
  const link = await connectCcid(signal, bulkPipe(sim));
  t.same([await status(link, select), await status(link, serial)], ['9000', '9000']);
  sim.moveCard('out');
  t.equal(await codeOf(status(link, serial)), 'removed');
  await link.close(false);
  t.equal(await codeOf(connectCcid(signal, bulkPipe(sim))), 'no-card');
  t.equal(await new Ccid(bulkPipe(sim)).holdsCard(signal), false);
  sim.moveCard('in');
  t.equal(await new Ccid(bulkPipe(sim)).holdsCard(signal), true);
  t.equal(await status(await connectCcid(signal, bulkPipe(sim)), serial), '6d00');
  t.throws(() => blank('hid').moveCard('out'), { message: 'only a token with PIV alone is a card in a reader' });
});
