import { randomBytes } from 'node:crypto';
import { cpSync, readFileSync } from 'node:fs';
import t from 'tap';
import { keyId, packWallet, signRequest, verifyPolicy } from '../../../policy-schema/index.js';
import { bank, example, stored } from '../../support/desk-rig.js';
import { mintBank, plainSigner, tamper } from '../../support/mint.js';
import { pin } from '../../support/token-rig.js';

const away = { desk: 'no-desk', input: [pin] };
const issue = `policy issue ${example('manager')} --request @request --out @answer`;

t.test('request, issue, install', async (t) => {
  const { desk, teller } = await bank(t);
  teller.unplug();
  const manager = desk.plug('manager', { applications: 'fido2', storage: 1024 });
  const id = (await desk.must('enrol manager --request @request --json', away)).json.keyId;
  manager.unplug();

  t.equal((await desk.run(issue)).code, 'unknown-key', 'a new key must be confirmed');
  t.notMatch((await desk.run(issue)).message, id, 'and the refusal does not reveal the key id');
  t.equal((await desk.run(`${issue} --key-id ${'0'.repeat(32)}`)).code, 'wrong-token');
  await desk.must(`${issue} --key-id ${id.toUpperCase().replace(/.{4}/g, '$&-')}`);

  manager.plug();
  t.equal((await desk.run('install @answer', away)).code, 'no-desk', 'with no root, nothing can be verified');
  for (const name of ['root.pem', 'site.signed']) cpSync(desk.path(`desk/${name}`), desk.path(`workstation/${name}`));
  await desk.must('install @answer', away);
  const first = await desk.policyOn(manager);
  t.equal(first.document.name, 'manager');
  cpSync(desk.path('answer'), desk.path('older'));

  await desk.must('organisation join @desk/root.pem @desk/site.signed', { desk: 'second' });
  await desk.must('request --device manager --out @request', away);
  await desk.must('policy issue --request @request --out @answer', { desk: 'second' });
  await desk.must('install @answer', away);
  t.ok((await desk.policyOn(manager)).serial > first.serial, 'a desk that never saw the token can renew it');

  const held = await stored(manager);
  const foreign = await (await mintBank()).policy({ user: 'manager', key: first.key });
  desk.file('tampered', tamper(readFileSync(desk.path('answer'))));
  desk.file('foreign', foreign);
  desk.file('cut', readFileSync(desk.path('answer')).subarray(0, 200));
  const refusals = {
    older: 'superseded',
    tampered: 'bad-signature',
    foreign: 'unknown-signer',
    cut: 'malformed',
    request: 'wrong-type',
  };
  for (const [file, code] of Object.entries(refusals))
    t.equal((await desk.run(`install @${file}`, away)).code, code, file);
  t.same(await stored(manager), held);

  const paths = Array.from({ length: 30 }, () => `/opt/${randomBytes(16).toString('hex')}`);
  const large = desk.file('large.yaml', { version: 1, name: 'large', rules: [{ deny: ['read'], paths }] });
  t.match(await desk.run(`policy issue ${large} --request @request --out @answer`), {
    code: 'too-large',
    message: /room for 968/,
  });
});

t.test('a request from a key that no token holds', async (t) => {
  const { desk } = await bank(t);
  const signer = plainSigner();
  const wallet = { user: 'manager', key: signer.key };
  const claims = { ...wallet, created: 0, room: 4000, deflates: false, wallet: packWallet(wallet) };
  desk.file('request', await signRequest(claims, signer));
  t.equal((await desk.run(`${issue} --key-id ${keyId(signer.key)}`)).code, 'untrusted-maker');
  desk.file('request', await signRequest(claims, plainSigner()));
  t.equal((await desk.run(`${issue} --key-id ${keyId(signer.key)}`)).code, 'bad-signature');
});

t.test('an appointment by request, and policies with no request', async (t) => {
  const directory = { urls: ['https://pulse.bank.example/'], login: 'password' };
  const { desk, teller, officer } = await bank(t, { site: { directory } });
  await desk.must(`policy issue ${example('teller')} --user teller --out @answer`);
  await desk.must('install @answer');
  t.equal((await desk.policyOn(teller)).user, 'teller');
  t.equal((await desk.run(`policy issue ${example('teller')} --user nobody --out @answer`)).code, 'not-found');

  await desk.must(`policy issue ${example('manager')} --user manager --tokenless --out @answer`);
  t.equal(verifyPolicy(readFileSync(desk.path('answer')), desk.trust(), { key: null }).user, 'manager');

  await desk.must('request --device teller --out @request');
  t.equal((await desk.run('officer appoint manager --request @request --out @answer')).code, 'wrong-user');
  await desk.must('officer appoint teller --request @request --out @answer');
  officer.unplug();
  t.match((await desk.must('install @answer --json')).json, {
    policy: { status: 'valid' },
    appointment: { status: 'valid' },
  });
});
