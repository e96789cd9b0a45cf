import { generateKeyPairSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import t from 'tap';
import { keyId, keySigner, publicKeyPem, signSite } from '../../../policy-schema/index.js';
import { openEscrow, parseEscrow } from '../../../token/keyring/escrow.js';
import { escrowFile, storedEscrows } from '../../../token/keyring/escrow-folder.js';
import { ownPassword } from '../../../token/keyring/own-password.js';
import { handOver, mintBank, plainSigner } from '../../support/mint.js';
import { pin } from '../../support/token-rig.js';
import { diskUnder } from './disk.js';
import { startWorkstation } from './workstation.js';

const newKey = () => generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
const rootKey = newKey();
const start = async (t, site = {}) => startWorkstation(t, {}, { bank: await mintBank(site, keySigner(rootKey)) });
const recovered = ({ paths }, key) =>
  storedEscrows(paths.state, 'teller').map((line) => openEscrow(parseEscrow(line), key));

for (const transport of ['hid', 'ccid']) {
  t.test(`over ${transport}, one touch gives the same password at every workstation`, async (t) => {
    const [first, second] = [await start(t), await start(t)];
    const sim = first.ports.plug(await first.issue({}, { transport }));
    const { authtok, told } = await first.login();
    t.match(authtok, /^([0-9a-z]{5}-){5}[0-9a-z]{5}$/);
    t.same(told, ['Touch the sensor']);
    t.same(recovered(first, rootKey), [authtok]);
    t.notMatch(readFileSync(escrowFile(first.paths.state, 'teller', keyId(sim.key)), 'utf8'), authtok);
    t.has(await first.login('teller', { version: 1 }), { result: 'granted', authtok: undefined });

    second.ports.plug(await second.issue({}, { transport }));
    t.equal((await second.login()).authtok, authtok);
  });
}

t.test("a new token gives another password, and the lost one's escrow stays", async (t) => {
  const workstation = await start(t);
  const lost = workstation.ports.plug(await workstation.issue());
  const before = (await workstation.login()).authtok;
  lost.unplug();
  workstation.ports.plug(await workstation.issue({ serial: 2 }, { name: 'replacement' }));
  const after = (await workstation.login()).authtok;
  t.not(after, before);
  t.same(recovered(workstation, rootKey).sort(), [before, after].sort());
});

t.test('a token that gives no secret still logs in, and a refusal hands on nothing', async (t) => {
  const workstation = await start(t);
  const older = workstation.ports.plug(await workstation.issue({}, { traits: { hmacSecret: false } }));
  t.has(await workstation.login(), { result: 'granted', authtok: undefined });
  await t.rejects(ownPassword({ note() {} }, 'teller', workstation.paths.loginSocket), { code: 'no-secret' });
  older.unplug();

  workstation.ports.plug(await workstation.issue());
  workstation.pulsed.intercept = async (method) => method === 'grants.set' && Promise.reject(new Error('no room'));
  t.has(await workstation.login(), { result: 'internal', authtok: undefined });
});

t.test('a recovery key takes the place of the root at the next login', async (t) => {
  const workstation = await start(t);
  workstation.ports.plug(await workstation.issue());
  const { authtok } = await workstation.login();
  const recoveryKey = newKey();
  const tokens = { 'recovery-key': publicKeyPem(keySigner(recoveryKey).key) };
  await workstation.install(signSite({ ...workstation.bank.site, serial: 2, tokens }, workstation.bank.root));

  const become = diskUnder(t, workstation.paths.state);
  become('full');
  t.equal((await workstation.login()).authtok, authtok, 'on a full disk, the earlier escrow will do');
  t.same(recovered(workstation, rootKey), [authtok]);
  become('sound');
  await workstation.login();
  t.same(recovered(workstation, recoveryKey), [authtok]);
  t.throws(() => recovered(workstation, rootKey), { code: 'malformed' });
});

t.test('no password is handed on that could not be recovered', async (t) => {
  const workstation = await start(t);
  workstation.ports.plug(await workstation.issue());
  await workstation.login('teller', { version: 1 });
  diskUnder(t, workstation.paths.state)('full');
  t.has(await workstation.login(), { result: 'granted', authtok: undefined });
  t.match(workstation.log.join('\n'), /The keyring of teller stays locked, as its escrow cannot be written/);
});

t.test('a person can see their own password, with a PIN too', async (t) => {
  const workstation = await start(t, { tokens: { 'pin-only': true } });
  workstation.ports.plug(await workstation.issue({}, { sensor: false }));
  const { authtok } = await workstation.login('teller', { answer: () => pin });
  const ask = (user, typed) =>
    ownPassword({ note() {}, askSecret: async () => typed }, user, workstation.paths.loginSocket);
  t.equal(await ask('teller', pin), authtok);
  await t.rejects(ask('teller', '000000'), { code: 'wrong-pin' });
  await t.rejects(ask('visitor', pin), { code: 'no-token' });
});

t.test('after a compromise, no password is escrowed to the founding key', async (t) => {
  const workstation = await start(t);
  const voided = await handOver(workstation.bank, [plainSigner()], { compromised: true });
  await workstation.install(voided.signedSite);
  workstation.ports.plug(await workstation.issue({}, { by: voided.root }));
  t.has(await workstation.login(), { result: 'granted', authtok: undefined });

  const recovery = newKey();
  const site = { tokens: { 'recovery-key': publicKeyPem(keySigner(recovery).key) } };
  await workstation.install((await handOver(voided, [voided.root], { site })).signedSite);
  const { authtok } = await workstation.login();
  t.same(recovered(workstation, recovery), [authtok]);
});
