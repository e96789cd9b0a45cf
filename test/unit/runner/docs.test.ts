import t from 'tap';
import { examplesIn, missingFrom } from '../../support/docs.js';

t.test('commands are read from console blocks only', async (t) => {
  const page = '## One\n```yaml\n# a comment\n```\n```console\n$ a \\\n  b\nshown\n# c # exits 2\n```\n';
  t.strictSame(examplesIn(page), [
    { section: 'One', root: false, command: 'a b', status: 0, shown: ['shown'] },
    { section: 'One', root: true, command: 'c # exits 2', status: 2, shown: [] },
  ]);
});

t.test('shown lines must appear in order', async (t) => {
  t.equal(missingFrom('one  1\nmore\ntwo 2 units', ['one 1', 'two … units']), undefined);
  t.equal(missingFrom('one\ntwo', ['two', 'one']), 'one');
  t.equal(missingFrom('one', ['one … more']), 'one … more');
});
