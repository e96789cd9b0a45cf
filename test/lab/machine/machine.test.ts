// Other suites judge by the lab's counters and exit statuses, so those must be able to move.
import t from 'tap';
import { testPage } from '../../support/docs.js';
import { curl, hosts, login, packetsAt, refused, requestsAt, runAs } from '../../support/guest.js';

t.test('each mock host answers, and counts what reaches it', async (t) => {
  for (const address of Object.values(hosts).filter((address) => address !== hosts.dns)) {
    const [packets, requests] = [await packetsAt(address), requestsAt(address)];
    t.match(await runAs('visitor', curl(address)), { status: 0, stdout: /^Hello from the / }, address);
    t.ok((await packetsAt(address)) > packets, 'its packets are counted');
    t.strictSame(requestsAt(address), [...requests, 'GET /']);
  }
  t.equal((await runAs('visitor', curl('hr.bank.example'))).stdout, 'Hello from the hr-server\n', 'names resolve');
});

t.test('/lab/login exits as its command does, or 77', async (t) => {
  t.match(await login('visitor', 'id -un; cat; exit 3', { input: 'in' }), { status: 3, stdout: 'visitor\nin' });
  t.equal((await login('visitor', 'true', { env: { LAB_SECRET: 'guess' } })).status, refused);
});

t.test("the developers' page", (t) => testPage(t, 'docs/development.md'));
