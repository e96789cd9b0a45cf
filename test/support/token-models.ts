// What the desk must do with a token of any model that has been in use. The unit tests take some, and the lab all.
import type { Test } from 'tap';
import {
  attestationIntermediates,
  attestationRoot,
  createState,
  models,
  type TokenOptions,
  type TokenState,
} from '../../firmware-sim/index.js';
import { ecKey } from '../../firmware-sim/keys.js';
import { traitsOf } from '../../firmware-sim/traits.js';
import { loginChallenge, openWallet, verifySignature } from '../../policy-schema/index.js';
import { deskRig, stored } from './desk-rig.js';
import { addForeignData } from './token-contract.js';
import { openInProcess, pin, touched } from './token-rig.js';

export const bundle = [attestationRoot, ...attestationIntermediates()].join('');

/** A desk whose site allows PINs and lists these makers. Its root's token is not plugged in. */
export async function deskWith(t: Test, makers?: Record<string, string>) {
  const desk = deskRig(t);
  const root = desk.plug('founder', { applications: 'fido2' });
  const found = `organisation found ${desk.site({ tokens: { 'pin-only': true } })} --on-token --unattested`;
  await desk.must(found, { input: [pin] });
  if (makers) await desk.must(`site sign ${desk.site({ serial: 2, tokens: { makers, 'pin-only': true } })}`);
  root.unplug();
  return { desk, root };
}

export const slotKey = (algorithm = 0x11) => ({
  algorithm,
  key: ecKey(algorithm === 0x11 ? 'P-256' : 'P-384'),
  pinPolicy: 2,
  touchPolicy: 1,
});

/** A token with a PIN and a finger, a passkey and its blob, a key with a certificate in 9A, and one without in 9C. */
export function usedToken(options: TokenOptions) {
  const hasSensor = createState(options).sensor !== undefined;
  const state = createState({
    pin,
    fingers: hasSensor ? ['teller'] : [],
    ...options,
    traits: { interfaceSwitchMs: 0, ...options.traits },
  });
  if (state.fido) {
    state.fido.credentials.push({
      id: 'aa',
      rpId: 'bank.test',
      user: { id: 'bb' },
      key: ecKey(),
      discoverable: true,
      protection: 1,
    });
    addForeignData({ state } as never);
  }
  if (state.piv) {
    state.piv.keys = { '9a': slotKey(), '9c': slotKey(0x14) };
    state.piv.objects['5fc105'] = '7003aabbcc710100fe00';
  }
  return state;
}

/** What belongs to other applications on a `usedToken`, and the tries that it has left. */
export function othersOf({ fido, piv, pin: own }: TokenState) {
  return {
    passkeys: fido?.credentials.filter(({ rpId }) => rpId !== 'pulse:'),
    blob: fido?.largeBlobs.slice(2, 240),
    keys: [piv?.keys['9a'], piv?.keys['9c'], piv?.objects['5fc105']],
    tries: [own.tries, piv?.pin?.tries, piv?.puk?.tries],
  };
}

/** All that a token keeps, but for the counter that every FIDO2 signature raises. */
export const lasting = (state: TokenState) =>
  JSON.parse(JSON.stringify(state, (key, value) => (key === 'counter' ? 0 : value)));

/** Throws unless the token signs with the key in its wallet. Returns whose that is. */
export async function holderOf(state: TokenState, ownPin = pin) {
  const sim = touched(state);
  sim.setFingers('teller');
  const bytes = await stored(sim);
  if (!bytes) return undefined;
  const { user, key } = openWallet(bytes);
  const [token, challenge] = [openInProcess(sim), loginChallenge(user)];
  verifySignature(key, challenge, await token.sign(challenge, state.sensor ? {} : { pin: ownPin }));
  await token.close();
  return user;
}

export const attests = (state: TokenState) => traitsOf(state).attestation;

/**
 * Enrols a used token twice, and takes every state that it passes through as that of a token pulled out just then. Each
 * must serve its old holder or its new, keep what is others', and take the enrolment again.
 */
export async function pulledAtEveryChange(t: Test, options: TokenOptions, flags = ['', '']) {
  const start = usedToken(options);
  const { desk } = await deskWith(t);
  const enrol = async (state, user, flag, save?) => {
    const sim = desk.plug('teller', {}, state, save);
    await desk
      .must(`enrol ${user} --yes --unattested ${flag}`.trim(), { input: [pin, pin] })
      .finally(() => sim.unplug());
    return sim.state;
  };
  const keysIn = ({ fido, piv }) => [fido?.credentials.length, Object.keys(piv?.keys ?? {}).length];
  let state = start;
  for (const [n, [from, to]] of [
    [undefined, 'first'],
    ['first', 'second'],
  ].entries()) {
    const passed = new Map();
    state = await enrol(state, to, flags[n], (now) => passed.set(JSON.stringify(lasting(now)), structuredClone(now)));
    const holders = new Set([from]);
    for (const pulled of passed.values()) {
      holders.add(await holderOf(pulled));
      const again = await enrol(pulled, to, flags[n]);
      // A card that cannot delete keeps a dead key in its second slot.
      const leaked = keysIn(again).map(
        (count, kind) => count - keysIn(state)[kind] > (traitsOf(start).deleteKey ? 0 : 1),
      );
      const found = { others: [othersOf(pulled), othersOf(again)], holder: await holderOf(again), leaked };
      t.same(found, { others: [othersOf(start), othersOf(start)], holder: to, leaked: [false, false] });
    }
    t.same([...holders], [from, to], `${passed.size} states, each with the old key or the new`);
  }
}

let lastSerial = 5000;

/** Each model, and once more with its key in PIV if a site may choose that. */
export const variants = Object.keys(models).flatMap((model) => {
  const state = usedToken({ model });
  const hasChoice = state.fido !== undefined && state.piv !== undefined && traitsOf(state).largeBlobs;
  const used = () => ({ ...structuredClone(state), serial: ++lastSerial });
  const usual = { name: model, model, used, flags: '', isCard: !state.fido || !traitsOf(state).largeBlobs };
  const byPiv = { ...usual, name: `${model}, by PIV`, flags: ' --application piv', isCard: true };
  return hasChoice ? [usual, byPiv] : [usual];
});

export type Variant = (typeof variants)[number];
