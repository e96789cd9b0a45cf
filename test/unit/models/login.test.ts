// The token service with a used token of each model. test/lab/models does the same through PAM and USB.
import t from 'tap';
import { keyId, openWallet, packWallet } from '../../../policy-schema/index.js';
import { stored } from '../../support/desk-rig.js';
import { until } from '../../support/process.js';
import { deskWith, othersOf, variants } from '../../support/token-models.js';
import { pin, touched } from '../../support/token-rig.js';
import { startWorkstation } from '../login/workstation.js';

const withPin = { answer: () => pin };
const walletOn = async (sim) => openWallet(await stored(touched(sim.state)));

/** A workstation with the teller's token plugged in, which the desk has enrolled. */
async function atWorkstation(t, state, flags, card, options = {}) {
  const { desk } = await deskWith(t);
  const workstation = await startWorkstation(t, { tokens: { 'pin-only': true } }, options);
  const sim = desk.plug('teller', {}, state);
  await desk.must(`enrol teller --unattested${flags}`, { input: [pin] });
  const wallet = await walletOn(sim);
  const policy = await workstation.bank.policy({ key: wallet.key });
  await stored(sim, packWallet({ ...wallet, policy }), { pin });
  return { workstation, sim: workstation.ports.plug(sim, card), key: wallet.key };
}

for (const { name, used, flags, isCard } of variants) {
  for (const card of isCard ? ['pcsc', 'ccid'] : ['ccid']) {
    t.test(`${name}, over ${isCard ? card : 'hid'}`, async (t) => {
      const hasSensor = used().sensor !== undefined;
      const { workstation, sim, key } = await atWorkstation(t, used(), flags, card, { plugInTimeoutMs: 1 });
      const { pulsed, ports } = workstation;
      const logIn = (how = withPin) => workstation.login('teller', how);

      await t.test('a stranger spends one try, and the holder logs in', async (t) => {
        sim.setFingers('stranger', 'teller');
        t.has(await logIn({ answer: () => '97531086' }), { result: hasSensor ? 'no-match' : 'wrong-pin' });
        t.equal(pulsed.grantOf(), undefined);
        t.has(await logIn(), { result: 'granted' });
        t.has(pulsed.grantOf(), { serial: 1 });
      });

      await t.test('each login gives the same password for the keyring', async (t) => {
        const [first, second] = [(await logIn()).authtok, (await logIn()).authtok];
        t.match(first, /^[-0-9a-z]{35}$/);
        t.equal(second, first);
      });

      await t.test('a newer policy is written to it at a login', async (t) => {
        const policy = await workstation.bank.policy({ key, serial: 2 });
        await workstation.install(policy);
        t.equal((await logIn()).told.at(-1), 'Your token now holds your latest policy');
        t.same(Buffer.from((await walletOn(sim)).policy), Buffer.from(policy));
      });

      await t.test('pulling it at any message ends the grant, and harms nothing', async (t) => {
        const before = sim.messages;
        await logIn();
        for (let at = sim.messages - before; at > 0; at--) {
          sim.setFault('pull-before', at);
          t.match((await logIn()).result, /^(no-token|removed|granted)$/);
          await until('the grant to end', () => !pulsed.grantOf());
          sim.setFault('none');
          ports.plug(sim, card);
        }
        t.has(await logIn(), { result: 'granted' });
        t.same([othersOf(sim.state).tries, keyId((await walletOn(sim)).key)], [othersOf(used()).tries, keyId(key)]);
      });

      await t.test('a replayed signature is refused', async (t) => {
        sim.setFault('replay');
        t.has(await logIn(), { result: 'replayed' });
      });
    });
  }
}

t.test('a card that needs a second finger to be written asks for it', async (t) => {
  const { used, flags } = variants.find(({ name }) => name === 'yubikey-bio-multi, by PIV');
  const state = used();
  Object.assign(state.traits, { fingerOpensObjects: false });
  const { workstation, key } = await atWorkstation(t, state, flags, 'pcsc');
  await workstation.install(workstation.bank.policy({ key, serial: 2 }));
  t.same((await workstation.login()).told, [
    'Touch the sensor',
    'Touch the sensor again to update your token',
    'Your token now holds your latest policy',
  ]);
});
