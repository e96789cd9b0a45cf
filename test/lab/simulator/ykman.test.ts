// Yubico's own manager against the simulated YubiKeys, before and after PULSE has enrolled them.
import t from 'tap';
import { workbench } from './workbench.js';

const ykman = 'ykman --reader PULSE piv';
const pin = '246810';
const factoryKey = '0102030405060708'.repeat(3);

for (const [model, version, algorithm] of [
  ['yubikey-5.2', '5.2.4', 'TDES'],
  ['yubikey-5.7', '5.7.2', 'AES192'],
]) {
  t.test(`ykman sets up a ${model}, shares it with PULSE, and resets it`, async (t) => {
    const { must } = await workbench(t, `--model ${model} --applications piv`);
    await must('pulse-sim plug t.sim');
    await must(`${ykman} access change-pin -P 123456 -n ${pin}`);
    await must(`${ykman} keys generate -m ${factoryKey} -a ECCP256 9a key.pem`);
    await must('pulse-token enrol ann --request ann.request', pin);

    // It finds the management key where PULSE has put it, and its own key where it left it.
    await must(`${ykman} certificates generate -P ${pin} -s CN=mail 9a key.pem`);
    const info = new RegExp(
      `version: ${version}[^]*stored on the YubiKey[^]*Slot 9a:[^]*CN=mail[^]*Slot 9c:[^]*attestation 9c`,
    );
    t.match(await must(`${ykman} info`), info);
    await must(`${ykman} reset --force`);
    t.match(await must(`${ykman} info`), `Management key algorithm: ${algorithm}`);
    t.has(JSON.parse(await must('pulse-sim info t.sim --json')), { pivPinTries: 3, pivKeys: { length: 0 } });
  });
}

t.test('ykman reads a Bio Multi-protocol, and cannot change its PUK', async (t) => {
  const { must, may } = await workbench(t, '--model yubikey-bio-multi');
  await must('pulse-sim plug t.sim');
  t.match(await must(`${ykman} info`), 'PIN tries remaining: 8/8');
  t.not((await may(`${ykman} access change-puk -p 12345678 -n 24681357`)).status, 0);
});
