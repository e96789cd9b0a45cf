// Tokens under interference: other programs, other tokens, and processes that stop or freeze.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { probe } from '../../../token/device/index.js';
import { helper, run, sh, start, until } from '../../support/guest.js';
import { newBytes, noise, proves, recorder, sensorWaits } from '../../support/token-contract.js';
import { codeOf, holder, pin } from '../../support/token-rig.js';
import { otherProgram, refusingPcscd, startPcscd, stopPcscd } from '../login/pcscd.js';
import { pluggedToken, pullOut, usbTokens } from './usb-rig.js';

const SELECT = '00a4040009a00000030800001000';
const MATCH = '00200096020300';
const IS_MATCHED = '00200096';
const SIGN = `0087119a267c2482008120${'11'.repeat(32)}00`;

const deviceProcess = () => sh(['pgrep', '--newest', '--parent', `${process.pid}`, 'pulse-devices']).then(Number);

t.test('with other programs and tokens about', async (t) => {
  process.env.PCSCLITE_CSOCK_NAME = '/run/no-such-socket';
  const tokens = await usbTokens(t);
  delete process.env.PCSCLITE_CSOCK_NAME;

  const plugged = (t, transport, options?, bytes?) => pluggedToken(t, tokens, transport, options, bytes);

  t.test("the device process has neither root nor its caller's environment", async (t) => {
    await tokens.list();
    const pid = await deviceProcess();
    const uid = await sh('id -u pulse-token');
    t.match(readFileSync(`/proc/${pid}/status`, 'utf8'), new RegExp(`^Uid:(\\t${uid}){4}$[^]*^CapEff:\\t0+$`, 'm'));
    t.notMatch(readFileSync(`/proc/${pid}/environ`, 'utf8'), 'PCSCLITE');
  });

  t.test('a card that another program uses', async (t) => {
    const card = await plugged(t, 'pcsc');
    await card.using((token) => token.read());

    const verifier = await otherProgram(t, 'shared', SELECT, MATCH, IS_MATCHED);
    t.equal(verifier.output.stdout, '9000\n9000\n9000\nready\n');
    card.sim.setFingers('mallory', holder);
    t.equal(await codeOf(card.logsIn()), 'no-match', "the other program's match does not count");
    t.ok(await card.logsIn(), 'but the card is shared');
    await verifier.leave();
    const { stdout } = await run([helper('login/card-client'), 'shared', SELECT, IS_MATCHED]);
    t.equal(stdout, '9000\n63c3\nready\n', 'and our match is not left behind');

    const hog = await otherProgram(t, 'exclusive');
    t.equal(await codeOf(card.logsIn()), 'busy', 'held exclusively');
    await hog.leave();
    const sleeper = await otherProgram(t, 'transaction');
    t.equal(await codeOf(card.using((token) => token.read({ timeoutMs: 10_000 }))), 'busy', 'held in a transaction');
    await sleeper.leave();

    const { seen, onProgress } = recorder();
    await card.using(async (token) => {
      await token.read();
      await until('a reset', async () => (await run(['opensc-tool', '--reset'])).status === 0);
      t.ok(await proves(token, card.publicKey, { onProgress }), 'reset by another program');
    });
    t.same(seen, [{ step: 'touch' }]);
  });

  t.test('no other program can use the signature that a finger has authorised', async (t) => {
    const card = await plugged(t, 'pcsc');
    await card.using((token) => token.read());
    const own = await run([helper('login/card-client'), 'shared', SELECT, MATCH, SIGN]);
    t.equal(own.stdout, '9000\n9000\n9000\nready\n', 'it can sign after a match of its own');

    const rival = await otherProgram(t, 'shared', SELECT);
    card.sim.setFingers('none');
    const login = card.logsIn();
    await sensorWaits(card.sim, login);
    rival.send(SIGN);
    // Nothing shows that its command is waiting in pcscd, so it is given time to get there.
    await sleep(2000);
    card.sim.setFingers(holder, 'none');
    t.ok(await login, 'with one touch');
    t.match(await rival.leave(), { stdout: /^9000\nready\n$/, stderr: 'Card was reset' });

    card.sim.setFingers(holder);
    const bystander = await otherProgram(t, 'shared');
    const token = await tokens.open(card.id);
    await token.sign(noise(32));
    process.kill(await deviceProcess(), 'SIGKILL');
    await token.close();
    const after = await run([helper('login/card-client'), 'shared', SELECT, IS_MATCHED]);
    t.equal(after.stdout, '9000\n63c3\nready\n', 'nor when our process dies');
    await bystander.leave();
  });

  t.test('pcscd restarts, stops and refuses', async (t) => {
    const card = await plugged(t, 'pcsc');
    let removed = false;
    tokens.onRemoval(card.id, () => (removed = true));
    const transport = () => card.using(async (token) => (await token.info()).transport);
    await card.using(async (token) => {
      await token.read();
      await sh('systemctl restart pcscd');
      t.ok(await proves(token, card.publicKey), 'an open token carries on');
    });
    await stopPcscd();
    t.equal(await transport(), 'ccid');

    const refusing = await refusingPcscd();
    t.equal(await codeOf(card.logsIn()), 'no-access');
    refusing.close();

    await startPcscd();
    t.ok(await until('a login, whichever of us has the reader now', card.logsIn));
    t.notOk(removed, 'none of that is a removal');
    await pullOut(card.sim);
    t.ok(await until('the removal', () => removed));
  });

  t.test('several tokens at once', async (t) => {
    const silent = await plugged(t, 'hid');
    const foreign = await plugged(t, 'pcsc', {}, noise(100, 'foreign'));
    const both = await plugged(t, 'hid', { applications: 'both' }, newBytes);
    silent.sim.setFault('silent');
    t.same((await tokens.list()).map(({ id }) => id).sort(), [silent.id, foreign.id, both.id].sort(), 'one entry each');
    foreign.sim.setFingers('mallory');

    const answers = new Map();
    for await (const { device, token, stored } of probe(tokens, { timeoutMs: 60_000 })) {
      await token?.close();
      if (answers.set(device.id, stored).has(both.id) && answers.has(foreign.id)) break;
    }
    t.same(answers.get(both.id), newBytes);
    t.same(answers.get(foreign.id), noise(100, 'foreign'), 'the silent one spoils nothing');
    t.equal(foreign.sim.state.sensor.tries, 3, 'and no try was spent');
  });

  t.test('two callers want one token', async (t) => {
    const key = await plugged(t, 'hid');
    const first = await tokens.open(key.id);
    t.equal(await codeOf(key.logsIn()), 'busy');
    const second = key.logsIn();
    await first.close();
    t.ok(await second, 'the second is served when the first leaves');
  });

  t.test('the device process freezes while the token is swapped', async (t) => {
    const key = await plugged(t, 'hid');
    let [changes, removed] = [0, false];
    t.teardown(tokens.onChange(() => changes++));
    tokens.onRemoval(key.id, () => (removed = true));
    const token = await tokens.open(key.id);
    await token.read();
    const frozen = await deviceProcess();
    process.kill(frozen, 'SIGSTOP');
    const signing = codeOf(token.sign(noise(32), { timeoutMs: 1 }));
    await pullOut(key.sim);
    t.ok(await until('the removal', () => removed));
    t.equal(await signing, 'timeout');
    await token.close();

    const other = await plugged(t, 'hid', {}, newBytes);
    t.not(await deviceProcess(), frozen, 'it was replaced');
    t.equal(await codeOf(tokens.open(key.id)), 'removed', 'the old name does not pass to the new token');
    t.same(await other.using((token) => token.read()), newBytes);
    await until('the new process to say so', () => changes > 0);
    const before = changes;
    await pullOut(other.sim);
    t.ok(await until('an unplug event', () => changes > before));
  });

  t.test('a key moves between the two applications of one token', async (t) => {
    const both = await plugged(t, 'hid', { applications: 'both' });
    await both.using(async (token) => {
      const { publicKey } = await token.createKey({ pin, label: holder, application: 'piv' });
      await token.write(newBytes);
      t.ok(await proves(token, publicKey));
    });
    t.has(await both.using((token) => token.info()), { transport: 'pcsc', hasKey: true, sensor: { canEnrol: true } });
  });

  t.test('a caller that is interrupted cancels the wait for a finger', async (t) => {
    const key = await plugged(t, 'hid');
    key.sim.setFingers('none');
    const script = `const { startTokens } = await import('/lab/src/dist/token/device/index.js');
      await (await startTokens().open('${key.id}')).sign(Buffer.of(1));`;
    const caller = start(['setsid', process.execPath, '--input-type=module', '-e', script]);
    await until('the sensor to wait', () => key.sim.waitingForFinger);
    process.kill(-caller.child.pid, 'SIGINT');
    t.ok(await until('the sensor to stop waiting', () => !key.sim.waitingForFinger, 20));
    const left = async () => (await run(['pgrep', '--runstates', 'RSD', '--session', `${caller.child.pid}`])).stdout;
    t.ok(await until('its processes to end', async () => (await left()) === ''));
  });
});
