import t from 'tap';
import { LdapStore } from '../../../token/fleet/ldap.js';
import { account, base, premises, startSlapd } from '../../support/directory.js';
import { until } from '../../support/process.js';

t.test('with only modifyTimestamp, a change within its second is found, and then nothing is fetched', async (t) => {
  const place = await premises(t);
  const { url } = await startSlapd(t, place, { hidden: 'entryCSN' });
  const [desk, reader] = [account, undefined].map((each) => new LdapStore(url, { base, ca: place.ca }, each));
  t.teardown(() => [desk, reader].forEach((store) => store.close()));
  await desk.prepare();
  const fetched = [];
  let stamp;
  const look = async () => {
    for await (const [, entry] of reader.changes(new Map([['site', stamp]]))) {
      stamp = entry.stamp;
      fetched.push(`${entry.bytes}`);
    }
  };

  await desk.put('site', Buffer.from('first'));
  await look();
  await desk.put('site', Buffer.from('second'), Buffer.from('first'));
  await until('a settled stamp', async () => (await look(), JSON.parse(stamp).length === 1));
  t.strictSame([fetched[0], fetched.at(-1)], ['first', 'second']);
  fetched.length = 0;
  for (let looks = 0; looks < 10; looks++) await look();
  t.strictSame(fetched, []);
});
