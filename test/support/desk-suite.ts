// Every command of the desk that speaks to a token, at a bank where all tokens are of one model and have been in use.
import { randomBytes } from 'node:crypto';
import type { Test } from 'tap';
import type { SimulatedToken } from '../../firmware-sim/index.js';
import { keyId, openWallet } from '../../policy-schema/index.js';
import type { Tokens } from '../../token/device/index.js';
import { deskRig, example, stored } from './desk-rig.js';
import { attests, bundle, lasting, othersOf, type Variant } from './token-models.js';
import { pin, touched } from './token-rig.js';

/** Where the tokens are plugged in, if not in this process. */
export interface Ports {
  tokens: Tokens;
  plugIn(sim: SimulatedToken): Promise<unknown>;
  pullOut(sim: SimulatedToken): Promise<unknown>;
}

const NEW_PIN = '864213';

export function deskSuite(t: Test, variant: Variant, ports?: Ports) {
  const desk = deskRig(t, ports?.tokens);
  const untouched = variant.used();
  const hasSensor = untouched.sensor !== undefined;
  const enrolling = `${variant.flags}${attests(untouched) ? '' : ' --unattested'}`;
  const typed = (secret = pin) => ({ input: Array(4).fill(secret) });
  const must = (line) => desk.must(line, typed());
  const plugIn = async (sim) => (ports ? ports.plugIn(sim) : sim.plug());
  const pullOut = async (sim) => (ports ? ports.pullOut(sim) : sim.unplug());
  // Read from a copy, so that looking does not disturb the token that is plugged in.
  const policyOn = (sim) => desk.policyOn(touched(sim.state));
  const keyOn = async (sim) => keyId(openWallet(await stored(touched(sim.state))).key);
  const all: SimulatedToken[] = [];
  t.teardown(() => Promise.all(all.map(pullOut)));

  async function another() {
    const sim = desk.plug('teller', {}, variant.used());
    all.push(sim);
    await plugIn(sim);
    return sim;
  }

  let officer: SimulatedToken;
  let teller: SimulatedToken;

  t.test('the root is made on a token, and appoints an officer', async (t) => {
    const root = await another();
    t.has((await must(`selftest --json${variant.flags}`)).json, { canServe: true });
    t.same(lasting(root.state).piv, lasting(untouched).piv, 'the self-test leaves it as it was');
    const tokens = { 'pin-only': true, ...(attests(untouched) && { makers: { simulator: bundle } }) };
    await must(`organisation found ${desk.site({ tokens })} --on-token${enrolling}`);
    await pullOut(root);
    officer = await another();
    await must(`enrol officer${enrolling}`);
    await plugIn(root);
    const { json } = await must(`officer appoint officer --root --users * --ceiling ${example('ceiling')} --json`);
    t.has(json, { officer: 'officer', signer: 'root' });
    await pullOut(root);
  });

  t.test('a policy goes from token to token, and is renewed', async (t) => {
    teller = await another();
    await must(`enrol teller${enrolling}`);
    await must(`policy provision teller ${example('teller')} --days 30`);
    const first = await policyOn(teller);
    t.has(first, { signer: 'officer', document: { name: 'teller' } });
    await must('policy renew teller');
    t.ok((await policyOn(teller)).serial > first.serial);
    t.match((await must('list')).out, /teller +teller +officer .* valid/);
    t.has((await must('info --device teller --json')).json, { policy: { name: 'teller', status: 'valid' } });
  });

  t.test('a refusal leaves the policy that was there', async (t) => {
    const { serial } = await policyOn(teller);
    // Few paths, since this process also plays the tokens, and pcscd gives up on them while it checks many.
    const name = () => randomBytes(120).toString('hex');
    const paths = Array.from({ length: 10 }, () => `/opt/${name()}/${name()}/${name()}/${name()}`);
    const large = desk.file('large.yaml', { version: 1, name: 'large', rules: [{ deny: ['read'], paths }] });
    t.has(await desk.run(`policy provision teller ${large}`, typed()), { code: 'too-large' });

    officer.setFingers('stranger');
    const wrong = await desk.run('policy renew teller', typed('97531086'));
    officer.setFingers('teller');
    t.has(wrong, { code: hasSensor ? 'no-match' : 'wrong-pin' });
    t.match(`${wrong.said} ${wrong.message}`, /\d tries left/);

    let pulled;
    const onSay = (line) => /access does not change/.test(line) && (pulled ??= pullOut(teller));
    t.has(await desk.run('policy renew teller', { ...typed(), onSay }), { code: 'removed' });
    await pulled;
    await plugIn(teller);
    t.has(await policyOn(teller), { serial });
    await must('policy renew teller');
  });

  t.test('a holder who is elsewhere is served by files', async (t) => {
    await must('request --device teller --out @teller.request');
    const issue = `policy issue ${example('contractor')} --request @teller.request --out @teller.signed`;
    await must(`${issue} --key-id ${await keyOn(teller)}`);
    await must('install @teller.signed');
    t.has(await policyOn(teller), { document: { name: 'contractor' } });
  });

  t.test(hasSensor ? 'a finger is added, and a locked sensor unblocked' : 'it has no sensor to unblock', async (t) => {
    if (!hasSensor) return t.has(await desk.run('unblock --device teller', typed()), { code: 'no-sensor' });
    teller.setFingers('thumb');
    await must('finger add --device teller');
    teller.setFingers('stranger');
    for (let tries = 3; tries > 0; tries--) await desk.run('request --device teller --out @refused.request');
    t.match((await must('info --device teller')).out, /Sensor +locked/);
    await must('unblock --device teller');
    teller.setFingers('thumb');
    t.has(await desk.run('policy renew teller'), { code: 'ok' });
  });

  t.test('its PIN is changed', async (t) => {
    await desk.must('pin change --device teller', { input: [pin, NEW_PIN, NEW_PIN] });
    t.has(await desk.run('pin change --device teller', { input: [pin, pin, pin] }), { code: 'wrong-pin' });
    await desk.must('pin change --device teller', { input: [NEW_PIN, pin, pin] });
  });

  t.test('a lost token is replaced, and another is lent and revoked', async (t) => {
    const lost = teller;
    await pullOut(lost);
    teller = await another();
    await must(`replace teller --yes${enrolling}`);
    t.has(await policyOn(teller), { document: { name: 'contractor' } });
    await t.rejects(policyOn(lost), { code: 'revoked' });

    await pullOut(teller);
    const loaner = await another();
    await must(`lend teller${enrolling}`);
    t.has(await policyOn(loaner), { signer: 'officer' });
    await must('policy revoke teller --yes');
    await t.rejects(policyOn(loaner), { code: 'revoked' });
  });

  t.test("other applications' keys, and every try, are still there", async (t) => {
    for (const sim of all) t.same(othersOf(sim.state), othersOf(untouched));
  });
}
