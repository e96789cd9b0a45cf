import { writeFileSync } from 'node:fs';
import t from 'tap';
import { hosts, requestsAt, run } from '../../support/guest.js';

t.test('the demo', async (t) => {
  const { status, stdout, stderr } = await run(['/lab/src/test/demo/story.sh'], { seconds: 900 });
  writeFileSync('/lab/out/demo.txt', stdout);
  t.equal(status, 0, 'every step goes as the story says', { stdout, stderr });
  t.match(stdout, /cut off \d+ ms after the token left/);
  t.match(stdout, /No match, 2 tries left/);
  t.match(stdout, /teller gains:\n\s+\+ connect to 203\.0\.113\.10 on port 80\n\s+teller loses nothing/);
  t.match(stdout, /It takes two officers/);
  t.match(stdout, /finance-share +teller +read .* officer and second/);
  t.match(stdout, /\+ connect to \*\.rates\.example/);
  t.match(stdout, /did not allow a look-up of account-1204\.evil\.example/);
  t.match(stdout, /change \/media\/stick\/hostname on a removable drive/);
  t.equal(
    requestsAt(hosts.internet).length,
    4,
    'the internet heard from the contractor, the visitor, and the teller by address and by name',
  );
  t.equal(requestsAt(hosts.hr).length, 0, 'the HR server heard from nobody');
});
