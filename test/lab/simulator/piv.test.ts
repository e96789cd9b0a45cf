// OpenSC and yubico-piv-tool against the simulator, through pcscd and libccid.
import t from 'tap';
import { workbench } from './workbench.js';

const select = '-s 00A4040005A00000030800';

t.test('yubico-piv-tool provisions a card, and both it and OpenSC sign with it', async (t) => {
  const { must, may } = await workbench(t, '--applications piv --no-sensor --management-key 3des --serial 4711');
  await must('pulse-sim plug t.sim');
  const piv = 'yubico-piv-tool -r 4711';
  t.match(await must(`${piv} -a status`), /Version:\s+5\.7\.2\nSerial Number:\s+4711\n/);
  t.match((await may(`${piv} -a set-chuid --key=${'00'.repeat(24)}`)).stderr, 'Failed authentication');
  await must(`${piv} -a set-chuid -a set-ccc && echo 'a payment' >message`);

  for (const [slot, id, algorithm, mechanism] of [
    ['9a', '01', 'ECCP256', 'ECDSA-SHA256'],
    ['9c', '02', 'RSA2048', 'SHA256-RSA-PKCS'],
  ]) {
    const verify = 'openssl dgst -sha256 -verify key.pem -signature signature message';
    await must(`${piv} -a generate -s ${slot} -A ${algorithm} -o key.pem`);
    // OpenSC shows a key only beside a certificate, and the attestation serves as one.
    await must(`${piv} -a attest -s ${slot} -o cert.pem`);
    await must(`${piv} -a import-certificate -s ${slot} -i cert.pem`);
    const sign = `--sign -s ${slot} -A ${algorithm} -H SHA256 -i message -o signature`;
    t.match((await may(`${piv} -a version ${sign}`)).stderr, 'Failed signing!', 'not without the PIN');
    t.equal(await must(`${piv} -a verify-pin -P 123456 ${sign} >&2 && ${verify}`), 'Verified OK');

    const pkcs11 = `pkcs11-tool --pin 123456 --sign --id ${id} -m ${mechanism} -f openssl -i message -o signature`;
    t.equal(await must(`rm signature && ${pkcs11} >&2 && ${verify}`), 'Verified OK');
    t.equal(await must(`pkcs15-tool --read-certificate ${id}`), await must('cat cert.pem'));
  }

  await must(`${piv} -a read-certificate -s f9 -o device.pem`);
  t.equal(await must('openssl verify -CAfile root.pem -untrusted device.pem cert.pem'), 'cert.pem: OK');
  t.equal(await must('openssl x509 -in cert.pem -noout -pubkey'), await must('cat key.pem'));
});

t.test('a token with both applications matches a finger for OpenSC, and serves libfido2 too', async (t) => {
  const { must } = await workbench(t, '--finger ann');
  const { hidraw } = JSON.parse(await must('pulse-sim plug t.sim --finger bob,ann --json'));
  const replies = await must(`opensc-tool ${select} -s 00200096020300 -s 00200096020300`);
  t.same(replies.match(/SW1=0x.., SW2=0x../g), ['SW1=0x90, SW2=0x00', 'SW1=0x63, SW2=0xC2', 'SW1=0x90, SW2=0x00']);
  t.match(await must('opensc-tool --name'), 'Personal Identity Verification Card');
  t.match(await must(`fido2-token -I ${hidraw}`), 'uv retries: 3');
});

t.test('a card that is slow to make an RSA key keeps the host waiting', async (t) => {
  const { must } = await workbench(t, '--applications piv --no-sensor --management-key 3des --serial 4712');
  await must('pulse-sim plug t.sim');
  const piv = 'yubico-piv-tool -r 4712';
  await must(`${piv} -a status`);
  // Busy processes leave the simulator only a fraction of the processor.
  const rivals = 'for n in 1 2 3 4 5; do setsid timeout 8 yes >/dev/null 2>&1 & done';
  t.match(await must(`${rivals}; ${piv} -a generate -s 9c -A RSA2048`), 'BEGIN PUBLIC KEY');
});
