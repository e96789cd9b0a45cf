// In a directory that ignores case, a file is judged as it is spelt and again in lower case.
import fc from 'fast-check';
import t from 'tap';
import { enforced } from './made-up-host.js';

/** Each row is one name to Linux. */
const NAMES = [
  ['hr', 'HR', 'Hr', 'h\u200dr'],
  ['kasse', 'Kasse', '\u212aasse', 'kaße', 'KAẞE'],
  ['caf\u00e9', 'cafe\u0301', 'CAF\u00c9'],
  ['οδος', 'ΟΔΟΣ', 'οδοσ'],
];

function verdicts(written) {
  const verdict = enforced({}, written);
  return (path) => ([verdict(path), verdict(path, { folded: true })].includes('deny') ? 'deny' : 'allow');
}

const rows = fc.array(fc.constantFrom(...NAMES), { minLength: 1, maxLength: 4 });
const spelling = (names) =>
  fc.tuple(...names.map((row) => fc.constantFrom(...row))).map((each) => `/d/${each.join('/')}`);
const threeSpellings = rows.chain((names) => fc.tuple(spelling(names), spelling(names), spelling(names)));

t.test('no spelling escapes a denial or a resource, even with a grant under another', async (t) => {
  const holds = ([restricted, granted, used], isResource) => {
    const token = granted === restricted ? [] : [{ allow: 'read', paths: `${granted}/f` }];
    const verdict = verdicts(
      isResource
        ? { resources: { closed: restricted }, token }
        : { token: [...token, { deny: 'read', paths: restricted }] },
    );
    return verdict(`${used}/f`) === 'deny' && verdict('/d/Other/f') === 'allow';
  };
  t.doesNotThrow(() => fc.assert(fc.property(threeSpellings, fc.boolean(), holds), { seed: 1, numRuns: 300 }));
});

t.test('a grant holds under the spelling that it shares with its restriction', async (t) => {
  for (const name of NAMES.flat()) {
    const verdict = verdicts({
      resources: { closed: `/d/${name}` },
      token: [{ allow: 'read', paths: `/d/${name}/Open` }],
    });
    t.strictSame([verdict(`/d/${name}/Open/f`), verdict(`/d/${name}/f`)], ['allow', 'deny'], name);
  }
});

t.test('a name in another script is not taken for an ASCII one', async (t) => {
  const verdict = verdicts({ token: [{ deny: 'read', paths: '/d/hr' }] });
  t.strictSame(['/d/日本', '/d/résumé', '/d/h\u200dr'].map(verdict), ['allow', 'allow', 'deny']);
});

t.test('a path with many spellings does not swell the table', async (t) => {
  const verdict = verdicts({ token: [{ deny: 'read', paths: '/ß'.repeat(60) }] });
  t.strictSame(['/ß'.repeat(60), '/ss'.repeat(60), '/other'].map(verdict), ['deny', 'deny', 'allow']);
});
