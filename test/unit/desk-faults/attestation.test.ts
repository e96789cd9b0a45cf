import { X509Certificate } from 'node:crypto';
import fc from 'fast-check';
import t from 'tap';
import { attestationIntermediates, attestationRoot } from '../../../firmware-sim/index.js';
import { toPublicKey } from '../../../policy-schema/index.js';
import { checkAttestation } from '../../../token/desk/attestation.js';
import { DeskError } from '../../../token/desk/errors.js';
import { deskRig } from '../../support/desk-rig.js';
import { plainSigner } from '../../support/mint.js';
import { blank, holder, openInProcess, pin } from '../../support/token-rig.js';

async function newKey(transport, serial = 4242, traits = {}) {
  const token = openInProcess(blank(transport, { serial, traits }));
  const { publicKey, attestation } = await token.createKey({ pin, label: holder });
  await token.close();
  return { key: toPublicKey(publicKey), ...attestation };
}

const outcome = (attestation) =>
  checkAttestation(attestation, attestation.key, { simulator: attestationRoot }).catch((error) => {
    if (error instanceof DeskError) return error.message;
    throw error;
  });

t.test('attestation check', async (t) => {
  const desk = deskRig(t);
  const [slot, device] = (await newKey('ccid')).certificates;
  const pem = (der) => `${new X509Certificate(der)}`;
  desk.file('root', attestationRoot);
  desk.file('slot', `A comment\r\n${pem(slot).replaceAll('\n', '\r\n')}`);
  desk.file('device', device);
  desk.file('other-device', pem((await newKey('ccid', 4243)).certificates[1]));
  desk.file('text', 'not a certificate');
  const check = (root, files) => desk.run(`attestation check --root ${root} ${files} --json`);

  t.match((await check('@root', '@slot @device')).json, { valid: true, serial: '4242', pinPolicy: 'match always' });
  t.match(await check('@root', '@slot @other-device'), {
    code: 'bad-attestation',
    message: /not signed by the one above/,
  });
  t.match(await check('@root', '@device @slot'), { code: 'bad-attestation', message: /not signed by the one above/ });
  t.match(await check('@root', '@device @root'), { code: 'bad-attestation', message: /does not attest a key slot/ });
  t.match(await check('@other-device', '@slot @device'), { code: 'untrusted-maker' });
  const curve = Buffer.from(device).indexOf(Buffer.from('2a8648ce3d030107', 'hex'));
  desk.file('keyless', device.with(curve + 7, 0x7f));
  t.match(await check('@root', '@slot @keyless'), { code: 'bad-attestation', message: /keyless is not a certificate/ });
  t.match(await check('@root', '@text @device'), { code: 'bad-attestation', message: /text is not a certificate/ });
});

t.test("a maker's bundle leads through its intermediates, in any order", async (t) => {
  const desk = deskRig(t);
  const [slot, device] = (await newKey('ccid', 1, { intermediates: true })).certificates;
  const files = `${desk.file('slot', slot)} ${desk.file('device', device)}`;
  const check = (...pems) => desk.run(`attestation check --root ${desk.file('root', pems.join(''))} ${files} --json`);
  const [upper, lower] = attestationIntermediates();

  const whole = { root: /CN=PULSE simulator root/, intermediates: [/intermediate 2/, /intermediate 1/] };
  t.match((await check(attestationRoot, upper, lower)).json, whole);
  t.match((await check(lower, lower, attestationRoot, upper)).json, whole);
  const missing = { code: 'untrusted-maker', message: /CN=PULSE simulator intermediate 2.*an intermediate is missing/ };
  t.match(await check(attestationRoot), missing);
  t.match(await check(attestationRoot, upper), missing);
  t.has((await check(lower)).json, { valid: true, root: null }, 'a site may list an intermediate alone');
});

t.test("an attestation is for one key, and no byte of a token's can be changed", async (t) => {
  for (const attestation of [await newKey('hid'), await newKey('ccid')]) {
    t.equal(await outcome(attestation), 'simulator');
    t.match(await outcome({ ...attestation, key: plainSigner().key }), /is for another key/);
    t.match(await outcome({ ...attestation, certificates: [] }), /no attestation from its maker/);

    const field = fc.constantFrom(
      ...['certificates', 'authData', 'challenge', 'signature'].filter((name) => attestation[name]),
    );
    const refused = fc.asyncProperty(field, fc.nat(), fc.integer({ min: 1, max: 255 }), async (name, at, mask) => {
      const flip = (bytes) => bytes.with(at % bytes.length, bytes[at % bytes.length] ^ mask);
      const changed =
        name === 'certificates' ? attestation[name].with(0, flip(attestation[name][0])) : flip(attestation[name]);
      return (await outcome({ ...attestation, [name]: changed })) !== 'simulator';
    });
    await t.resolves(
      fc.assert(refused, { seed: 3, numRuns: Number(process.env.FUZZ_RUNS ?? 100) }),
      attestation.format,
    );
  }
});
