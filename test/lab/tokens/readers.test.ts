// Cards that leave their readers, and tokens that USB cannot tell apart.
import t from 'tap';
import { probe, type Tokens } from '../../../token/device/index.js';
import { sh, until } from '../../support/process.js';
import { newBytes, noise, oldBytes, proves, sensorWaits } from '../../support/token-contract.js';
import { blank, codeOf, enrol, holder } from '../../support/token-rig.js';
import { attachToken, pluggedToken, pullOut, usbTokens, withToken } from './usb-rig.js';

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
