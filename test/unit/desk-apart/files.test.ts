// Files as people save, mail and mistype them.
import { existsSync, readFileSync } from 'node:fs';
import t from 'tap';
import { readPublicKey, readSecret, readSigned } from '../../../token/files/index.js';
import { bank, example, deskRig } from '../../support/desk-rig.js';
import { mintBank } from '../../support/mint.js';

const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');
const saved = [(text) => `\ufeff${text.replaceAll('\n', '\r\n')}`, utf16, (text) => utf16(text).swap16()];
const pasted = [(text) => text.replace(/^/gm, '\t '), (text) => text.replaceAll('\n', ' ')];
const quoted = (text) => `On Monday you wrote:\n${text.replace(/^/gm, '> ')}`;

t.test('keys, secrets and signed objects mean the same however they were saved', async (t) => {
  const { file } = deskRig(t);
  const { rootPem, root, signedSite } = await mintBank();
  const site = Buffer.from(signedSite);
  const base64 = site.toString('base64').replace(/.{76}/g, '$&\n');
  for (const form of [...saved, ...pasted, quoted]) t.equal(readPublicKey(file('key', form(rootPem))), root.key);
  for (const form of [...saved, ...pasted]) t.same(readSigned(file('site', form(base64))), site);
  for (const form of saved) t.equal(readSecret(file('pin', form(' café 12\n\n'))), ' café 12');

  for (const encoding of ['latin1', 'utf16le'] as const) {
    t.throws(() => readSecret(file('pin', Buffer.from('café 12', encoding))), { code: 'file', message: /is not text/ });
  }
  for (const damaged of [site.toString(), Buffer.concat([site, Buffer.from('\r\n')]), '']) {
    t.throws(() => readSigned(file('sent', damaged)), { code: 'malformed', message: /sent is damaged/ });
  }
});

t.test('a mistyped --out overwrites no source file, and a wrong folder is not taken for an empty desk', async (t) => {
  const { desk } = await bank(t);
  const source = desk.file('teller.yaml', readFileSync(example('teller')));
  const issue = `policy issue ${source} --user teller --out`;
  t.match(await desk.run(`${issue} ${source}`), { code: 'file', message: /exists, and is not a signed file$/ });
  t.same(readFileSync(source), readFileSync(example('teller')));
  await desk.must(`${issue} ${desk.file('out', '')}`);
  t.equal((await desk.run(`${issue} @out`)).code, 'ok', 'an empty or a signed file is replaced');

  t.equal((await desk.run('revoke teller --yes', { desk: 'typo' })).code, 'no-desk');
  t.notOk(existsSync(desk.path('typo')));
  t.match(await desk.run('policy revoke teller --serial 99999999999 --yes'), {
    code: 'usage',
    message: /no policy has/,
  });
  for (const command of ['revoke teller', 'officer revoke officer --root']) {
    t.match((await desk.run(`${command} --key-id ${'0'.repeat(32)}`)).said, /no record of that key/);
  }
});
