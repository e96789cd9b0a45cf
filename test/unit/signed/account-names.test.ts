import fc from 'fast-check';
import t from 'tap';
import { accountName, logonName, spellingsOf } from '../../../policy-schema/index.js';

const SHORT = { realm: 'BANK.EXAMPLE' };
const QUALIFIED = { realm: 'BANK.EXAMPLE', 'netbios-name': 'EXBANK', 'qualified-names': true };

t.test("every spelling of a domain's account gives the name that NSS does", async (t) => {
  for (const typed of ['alice', 'Alice', 'Alice@BANK.EXAMPLE', 'BANK\\alice', 'bank.example\\ALICE', 'alice@bank'])
    t.equal(accountName(typed, SHORT), 'alice', typed);
  for (const typed of ['Alice@BANK.EXAMPLE', 'ExBank\\alice'])
    t.equal(accountName(typed, QUALIFIED), 'alice@bank.example', typed);
});

t.test('other names stay as they are', async (t) => {
  for (const name of ['Alice@other.example', 'OTHER\\Alice', 'BANK\\Alice@bank.example', 'BANK\\', 'a@b@bank.example'])
    t.strictSame(
      [accountName(name, SHORT), logonName(name, SHORT), spellingsOf(name, SHORT)],
      [name, undefined, [name]],
    );
  t.equal(accountName('Teller', QUALIFIED), 'Teller', 'where names are qualified, a bare one is local');
  t.equal(accountName('BANK\\alice', QUALIFIED), 'BANK\\alice');
  t.equal(accountName('BANK\\Alice', undefined), 'BANK\\Alice', 'at a site with no domain');
});

t.test('a name is its own name, and that of all its spellings', async (t) => {
  const names = fc.array(fc.constantFrom('a', 'É', ' ', '.', '@', '\\', 'BANK', 'exbank', 'bank.example'));
  const holds = (parts, domain) => {
    const name = accountName(parts.join(''), domain);
    return spellingsOf(name, domain).every((spelling) => accountName(spelling, domain) === name);
  };
  const property = fc.property(names, fc.constantFrom(SHORT, QUALIFIED), holds);
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 500 }));
});
