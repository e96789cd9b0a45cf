import t from 'tap';
import { sh } from '../../support/guest.js';
import { O } from './probe.js';
import { scene } from './pulsek.js';

t.test('having listed a folder gives no right to what is in it', async (t) => {
  const { govern, probe } = await scene(t);
  // Which remembered verdicts share a place depends on kernel addresses, so there are many folders.
  const folders = Array.from({ length: 24 }, (_, index) => `/srv/recent/${index}`);
  await sh(`mkdir -p ${folders.join(' ')} && touch ${folders.map((folder) => `${folder}/closed`).join(' ')}`);
  govern('teller', { token: [{ deny: 'read', paths: folders.map((folder) => `${folder}/closed`) }] });
  const teller = await probe('teller');
  const outcomes = new Set();
  for (const folder of folders) {
    outcomes.add(`folder ${await teller.attempt(['open', folder, O.rdonly])}`);
    outcomes.add(`file ${await teller.attempt(['open', folder, O.rdonly], ['open', `${folder}/closed`, O.rdonly])}`);
  }
  t.same([...outcomes], ['folder ok', 'file EACCES']);
});
