// Cards that leave their readers, and tokens that USB cannot tell apart.
import { readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { probe, type Tokens } from '../../../token/device/index.js';
import { sh, until } from '../../support/process.js';
import { newBytes, noise, oldBytes, proves, sensorWaits } from '../../support/token-contract.js';
import { blank, codeOf, enrol, holder } from '../../support/token-rig.js';
import { attachToken, pluggedToken, plugIn, pullOut, usbTokens, withToken } from './usb-rig.js';

const noSerial = { usbSerial: false };

function watch(t, tokens: Tokens, id: string) {
  const seen = { removed: false };
  t.teardown(tokens.onRemoval(id, () => (seen.removed = true)));
  return seen;
}

/** The id of the device that stores each of these, once all are found. */
function idsOf(tokens: Tokens, ...wanted: Buffer[]) {
  return until('every token to answer', async () => {
    const ids = [];
    for await (const { device, token, stored } of probe(tokens)) {
      await token?.close();
      if (stored) ids[wanted.findIndex((bytes) => bytes.equals(stored))] = device.id;
    }
    return wanted.every((_, n) => ids[n]) && ids;
  });
}

for (const transport of ['pcsc', 'ccid'] as const) {
  t.test(`over ${transport}`, async (t) => {
    const tokens = await usbTokens(t, transport);

    t.test('a card leaves a reader that stays plugged in', async (t) => {
      const card = await pluggedToken(t, tokens, transport);
      const bystander = await pluggedToken(t, tokens, transport);
      const [ours, theirs] = [card, bystander].map(({ id }) => watch(t, tokens, id));
      t.ok(await card.logsIn());
      t.notOk(ours.removed, 'a login, with its reset, is no removal');

      card.sim.setFingers('none');
      const signing = card.logsIn();
      await sensorWaits(card.sim, signing);
      card.sim.moveCard('out');
      t.equal(await codeOf(signing), 'removed');
      t.ok(await until('the removal', () => ours.removed));
      t.equal(await codeOf(card.logsIn()), 'no-card');
      const late = watch(t, tokens, card.id);
      t.ok(await until('the removal of a card that had already gone', () => late.removed));

      card.sim.setFingers(holder);
      card.sim.moveCard('in');
      t.ok(await card.logsIn());
      t.notOk(theirs.removed);
    });

    t.test('a reader of the vendor class, with short messages and no automatic voltage', async (t) => {
      // The package's udev rule gives PULSE only readers of the smartcard class.
      const rule = '/run/udev/rules.d/71-simulated-reader.rules';
      await sh(
        `mkdir -p /run/udev/rules.d; echo 'ATTR{idVendor}=="1209", GROUP="pulse-token"' >${rule}; udevadm control --reload`,
      );
      t.teardown(() => sh(`rm ${rule}; udevadm control --reload`));
      const traits = { vendorClass: true, manualVoltage: true, maxCcidMessage: 138, exactLength: true };
      const card = await pluggedToken(t, tokens, transport, { traits });
      await card.using((token) => token.write(newBytes));
      t.same(await card.using((token) => token.read()), newBytes);
      t.ok(await card.logsIn());
    });

    t.test('a key whose card fails for three seconds after HID was used', async (t) => {
      const key = await enrol(
        blank('hid', { model: 'yubikey-5.2', applications: 'both', sensor: false, traits: { interfaceSwitchMs: 0 } }),
        oldBytes,
      );
      Object.assign(key.sim.state.traits, { interfaceSwitchMs: 3000, interfaceSwitchFails: true });
      t.teardown(() => pullOut(key.sim));
      const id = await plugIn(tokens, key.sim);
      t.same(await withToken(tokens, id, (token) => token.read({ timeoutMs: 60_000 })), oldBytes);
    });

    t.test('twins without serial numbers that arrive together', async (t) => {
      const twins = await Promise.all([oldBytes, newBytes].map((bytes) => enrol(blank(transport, noSerial), bytes)));
      t.teardown(() => Promise.all(twins.map(({ sim }) => pullOut(sim))));
      for (const { sim } of twins) await attachToken(sim);
      const ids = await idsOf(tokens, oldBytes, newBytes);
      t.same(
        (await tokens.list()).map(({ id, serial }) => [id, serial]).sort(),
        ids.map((id) => [id, undefined]).sort(),
      );
      const [first, second] = ids.map((id) => watch(t, tokens, id));
      for (const [n, { publicKey }] of twins.entries()) {
        t.ok(await withToken(tokens, ids[n], (token) => proves(token, publicKey)), 'each signs with its own key');
      }

      twins[0].sim.moveCard('out');
      t.ok(await until('the removal', () => first.removed));
      t.notOk(second.removed, 'of that card alone');
      await pullOut(twins[1].sim);
      t.ok(await until('the unplugging', () => second.removed));
    });

    t.test('twins that arrive in turn are never mistaken for each other', async (t) => {
      const twin = async (bytes) => {
        const plugged = await pluggedToken(t, tokens, transport, noSerial, bytes);
        t.ok(await plugged.logsIn());
        return { ...plugged, seen: watch(t, tokens, plugged.id) };
      };
      const [first, second] = [await twin(oldBytes), await twin(newBytes)];
      await pullOut(first.sim);
      t.ok(await until('the unplugging', () => first.seen.removed));
      const third = await twin(noise(50));
      t.ok(await second.logsIn());
      t.notOk(second.seen.removed || third.seen.removed, 'the others stay');
      if (transport === 'ccid') return;

      // pcscd gives the readers their numbers afresh, perhaps the other way round.
      await sh('systemctl restart pcscd');
      t.ok(await until('both to count as removed', () => second.seen.removed && third.seen.removed));
      t.equal((await idsOf(tokens, newBytes, noise(50))).length, 2, 'and they can be found again');
    });
  });
}

t.test("a laptop's own reader and a key, neither with a serial number, are one device each", async (t) => {
  const list = '/etc/libccid_Info.plist';
  const original = readFileSync(list, 'utf8');
  const entry = { ifdVendorID: '0x1209', ifdProductID: '0x0002', ifdFriendlyName: 'Built-in Reader' };
  writeFileSync(
    list,
    original.replace(/<key>(\w+)<\/key>\s*<array>/g, (start, key) =>
      entry[key] ? `${start}<string>${entry[key]}</string>` : start,
    ),
  );
  t.teardown(() => (writeFileSync(list, original), sh('systemctl restart pcscd')));
  await sh('systemctl restart pcscd');

  const card = await enrol(blank('pcsc', { ...noSerial, traits: { usbProduct: 2 } }), oldBytes);
  const key = await enrol(
    blank('pcsc', { ...noSerial, applications: 'both', traits: { largeBlobs: false } }),
    newBytes,
  );
  t.teardown(() => Promise.all([card, key].map(({ sim }) => pullOut(sim))));
  const ports = [await attachToken(card.sim), await attachToken(key.sim)];
  const tokens = await usbTokens(t);
  const ids = await idsOf(tokens, oldBytes, newBytes);
  t.match(
    ids,
    ports.map((port) => new RegExp(`^${port}:\\d+$`)),
  );
  t.equal((await tokens.list()).length, 2);
  t.ok(await withToken(tokens, ids[1], (token) => proves(token, key.publicKey)));
  const seen = watch(t, tokens, ids[1]);
  await pullOut(card.sim);
  t.ok(await withToken(tokens, ids[1], (token) => proves(token, key.publicKey)));
  t.notOk(seen.removed, "the key does not count as removed with the other's reader");
});
