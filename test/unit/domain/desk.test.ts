import t from 'tap';
import { bank, example } from '../../support/desk-rig.js';
import { sh } from '../../support/process.js';

t.test('the desk takes any spelling of a person, and asks for a certificate in their name', async (t) => {
  const { desk } = await bank(t, { site: { domain: { realm: 'BANK.EXAMPLE' } } });
  await desk.must(`policy provision BANK\\Teller ${example('teller')}`);
  const own = await desk.run(`policy issue ${example('teller')} --user Officer@BANK.EXAMPLE --out @own`);
  t.equal(own.code, 'self-signed');

  const request = async (line) => (await desk.must(`domain request ${line} --json`)).json.request;
  const read = async (input) => sh('openssl req -noout -verify -text 2>&1', { input });
  const [plain, named] = [
    await read(await request('Teller@bank')),
    await read(await request('teller --upn t@x.example')),
  ];
  t.match(plain, /verify OK[^]*CN ?= ?teller[^]*2048 bit[^]*Smartcard ?Login[^]*UPN:+teller@bank.example/i);
  t.match(named, /UPN:+t@x.example/);
  t.equal(...[plain, named].map((text) => /Modulus:[^]*Exponent/.exec(text)[0]), 'for the same key');
  t.equal((await desk.run('domain request teller@other.example')).code, 'no-domain');

  await desk.must('policy revoke TELLER --yes');
  t.match(desk.trust().revocations[0].policies, [{ user: /^teller$/ }]);
});
