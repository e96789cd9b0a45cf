// libfido2's own tools, which know nothing of PULSE, against the simulator over the kernel's USB stack.
import { randomBytes } from 'node:crypto';
import t from 'tap';
import { workbench } from './workbench.js';

const pin = '314159';
const hash = () => randomBytes(32).toString('base64');

t.test('libfido2 sets a token up, and uses it after a re-plug', async (t) => {
  const { must, may } = await workbench(t, '--applications fido2 --storage 1024');
  const plug = async () => JSON.parse(await must('pulse-sim plug t.sim --finger ann --json')).hidraw;
  let device = await plug();
  t.match(await must('fido2-token -L'), `${device}: vendor=0x1209, product=0x0001 (PULSE Simulated token)`);
  t.match(await must(`fido2-token -I ${device}`), /FIDO_2_1\n[^]*noclientPin[^]*maxlargeblob: 1024\n/);

  await must(`fido2-token -S ${device}`, pin, pin);
  t.match((await may(`fido2-token -S -e ${device}`, '000000')).stderr, 'FIDO_ERR_PIN_INVALID');
  await must(`fido2-token -S -e ${device}`, pin);
  const [, template] = (await must(`fido2-token -L -e ${device}`, pin)).split(' ');
  await must(`fido2-token -S -e -i ${template} -n thumb ${device}`, pin);
  t.equal(await must(`fido2-token -L -e ${device}`, pin), `00: ${template} thumb`);

  const made = (await must(`fido2-cred -M -r -v -b ${device}`, hash(), 'bank.test', 'ann', hash())).split('\n');
  const [, , format, , id, , certificate, blobKey] = made;
  t.equal(format, 'packed');
  await must('fido2-cred -V -v | tail -n +2 >key.pem', ...made.slice(0, 7));
  const chain = 'base64 -d | openssl x509 -inform der | openssl verify -CAfile root.pem';
  t.equal(await must(chain, certificate), 'stdin: OK');

  await must('cat >blob.key; head -c 900 /dev/urandom >fits; head -c 1000 /dev/urandom >large', blobKey);
  await must(`fido2-token -S -b -k blob.key fits ${device}`, pin);
  const tooLarge = await may(`fido2-token -S -b -k blob.key large ${device}`, pin);
  t.match(tooLarge.stderr, 'FIDO_ERR_LARGEBLOB_STORAGE_FULL');

  await must('pulse-sim unplug t.sim');
  t.notMatch(await must('fido2-token -L'), `${device}:`);
  device = await plug();
  t.equal(await must(`fido2-token -G -b -k blob.key back ${device} && cmp fits back && echo same`), 'same');
  const assert = `fido2-assert -G -t uv=true -t pin=false ${device}`;
  const verified = `${assert} | head -n 4 | fido2-assert -V -p -v key.pem && echo verified`;
  t.equal(await must(verified, hash(), 'bank.test', id), 'verified');

  await must('pulse-sim finger t.sim bob');
  for (const status of ['UV_INVALID', 'UV_INVALID', 'UV_BLOCKED']) {
    t.match((await may(assert, hash(), 'bank.test', id)).stderr, `FIDO_ERR_${status}`);
  }
  await must('pulse-sim finger t.sim ann');
  t.match((await may(assert, hash(), 'bank.test', id)).stderr, 'FIDO_ERR_UV_BLOCKED');
  await must(`fido2-token -L -e ${device}`, pin);
  t.equal(await must(verified, hash(), 'bank.test', id), 'verified', 'the PIN unblocks the sensor');
});

t.test(
  'libfido2 gets an hmac-secret, lists and deletes credentials, and keeps the entry of a hidden one',
  async (t) => {
    const { must } = await workbench(t, '--model yubikey-bio --storage 2048 --trait minProtection=3');
    const { hidraw } = JSON.parse(await must('pulse-sim plug t.sim --finger ann --json'));
    await must('pulse-token enrol ann --request ann.request', pin);
    await must('cat >request', hash(), 'bank.test', 'ann', hash());
    const [, , , , id, , , blobKey] = (await must(`fido2-cred -M -r -h -b -v -i request ${hidraw}`, pin)).split('\n');
    await must('cat >request', hash(), 'bank.test', id, hash());
    const secret = (how) => must(`fido2-assert -G -h ${how} -i request ${hidraw} | tail -n 1`, pin);
    const byFinger = await secret('-t uv=true -t pin=false');
    t.same([Buffer.from(byFinger, 'base64').length, await secret('-t pin=true')], [32, byFinger]);

    // libfido2 before 1.16 cannot store a very small blob.
    await must('cat >blob.key; head -c 300 /dev/urandom >blob', blobKey);
    await must(`fido2-token -S -b -k blob.key blob ${hidraw}`, pin);
    t.match(await must(`fido2-token -L -r ${hidraw}`, pin), /bank\.test\n.*pulse:$/);
    await must(`fido2-token -D -i ${id} ${hidraw}`, pin);
    t.notMatch(await must(`fido2-token -L -r ${hidraw}`, pin), 'bank.test');
    t.match(await must('pulse-token selftest'), /ok +signature +it signs a login by finger/);
  },
);

t.test('libfido2 speaks PIN protocol one to a token with no sensor', async (t) => {
  const { must } = await workbench(t, '--applications fido2 --no-sensor --pin-protocols 1');
  const { hidraw } = JSON.parse(await must('pulse-sim plug t.sim --finger anyone --json'));
  await must(`fido2-token -S ${hidraw}`, pin, pin);
  await must(`fido2-token -C ${hidraw}`, pin, '271828', '271828');
  await must('cat >request', hash(), 'bank.test', 'ann', hash());
  t.match(await must(`fido2-cred -M -r -i request ${hidraw} | fido2-cred -V -v`, '271828'), 'BEGIN PUBLIC KEY');
});
