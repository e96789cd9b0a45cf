// The simulator's files hold what a desk wrote: a large-blob entry, or a PIV record and the card's management key.
import { readdirSync, readFileSync } from 'node:fs';
import t from 'tap';
import { keyId, openWallet, verifyRequest, verifySignature } from '../../../policy-schema/index.js';
import { deskRig, stored } from '../../support/desk-rig.js';
import { openInProcess, pin } from '../../support/token-rig.js';
import { frozenToken } from './replay.js';
import { bytesOf, sample } from './support.js';

for (const name of ['fido2', 'piv', 'pin-only']) {
  t.test(`a ${name} token opens and takes a newer policy, and its request proves its key and maker`, async (t) => {
    const desk = deskRig(t);
    await desk.must(`organisation join ${sample('root.pem')} ${sample('export/site.signed')}`);
    const token = desk.plug('teller', {}, frozenToken(name).state);
    const { key } = openWallet(await stored(token));
    t.match(await desk.policyOn(token), { user: 'teller', key, serial: 5, signer: 'officer' });
    await desk.must(`install ${sample(`tokens/${name}-newer.signed`)}`, { input: [pin] });
    t.equal((await desk.policyOn(token)).serial, 6);

    t.match(verifyRequest(bytesOf(`tokens/${name}.request`)), { user: 'teller', key });
    // The desk looks for someone to sign only once it has accepted the request.
    const policy = desk.file('empty.yaml', { version: 1, name: 'empty', rules: [] });
    const issue = `policy issue ${policy} --request ${sample(`tokens/${name}.request`)} --key-id ${keyId(key)} --out @out`;
    t.match((await desk.run(issue)).message, /officer's token/);
  });
}

// Whatever was sealed with a token's secret is lost if these change. A credential of this version has no hmac-secret.
for (const [name, secret] of Object.entries({
  fido2: undefined,
  piv: 'e8260350aa97ca96547b23f35c6cc97a90d2f36ee15273ec61595367524fdc1e',
  'pin-only': undefined,
})) {
  t.test(`a ${name} token signs when it is asked for a secret too`, async (t) => {
    const sim = deskRig(t).plug('teller', {}, frozenToken(name).state);
    const { key } = openWallet(await stored(sim));
    const how = { secretSalt: Buffer.alloc(32, 7), ...(name === 'pin-only' && { pin }) };
    const signed = await openInProcess(sim).sign(Buffer.from('login'), how);
    verifySignature(key, Buffer.from('login'), signed);
    t.equal(signed.secret && Buffer.from(signed.secret).toString('hex'), secret);
  });
}

t.test("a desk's export is taken whole, and written the same", async (t) => {
  const desk = deskRig(t);
  await desk.must(`organisation join ${sample('root.pem')} ${sample('export/site.signed')}`);
  const names = readdirSync(sample('export'));
  await desk.must(`records import ${names.map((name) => sample(`export/${name}`)).join(' ')}`);
  await desk.must('records export @outbox');
  t.strictSame(readdirSync(desk.path('outbox')), names);
  for (const name of names) t.strictSame(readFileSync(desk.path(`outbox/${name}`)), bytesOf(`export/${name}`), name);
});
