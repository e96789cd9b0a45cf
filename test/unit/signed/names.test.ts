import fc from 'fast-check';
import t from 'tap';
import { isUserName } from '../../../policy-schema/index.js';
import { mintBank } from '../../support/mint.js';

const GOOD = [
  'mary jones',
  "o'brien",
  '104233',
  'a@bank.example',
  'BANK\\a',
  'BANK+a',
  'host$',
  '山田 太郎',
  'می\u200cنا',
];
const BAD = [
  '',
  ' a',
  'a ',
  'a  b',
  '-a',
  'a:b',
  'a,b',
  'a*b',
  '../a',
  'a\n',
  'a\tb',
  'a\u202e',
  'a\u00a0b',
  'a'.repeat(257),
];

t.test('a policy and an appointment can name any account, and nothing that would pass for another', async (t) => {
  const bank = await mintBank();
  const signs = (user) => [bank.policy({ user, key: bank.officer.key }), bank.appoint({ scope: { users: [user] } })];
  for (const user of GOOD) await t.resolves(Promise.all(signs(user)), user);
  for (const user of BAD) await Promise.all(signs(user).map((signing) => t.rejects(signing, JSON.stringify(user))));
  await t.resolves(bank.appoint({ scope: { users: ['*', 'mary *', 'BANK\\*'] } }));
});

t.test('every name that version 1 took is still a name', async (t) => {
  const earlier = /^(?!-)[\p{L}\p{M}\p{N}._@$\\-]{1,256}$/u;
  const names = fc.array(fc.constantFrom(...'aZ0._@$\\-é\u0301山𐐀'), { minLength: 1, maxLength: 300, size: 'max' });
  const property = fc.property(names, (parts) => earlier.test(parts.join('')) === isUserName(parts.join('')));
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 500 }));
});
