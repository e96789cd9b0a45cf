import t from 'tap';
import { checkDomain } from '../../../daemon/setup/domain-checks.js';
import { isGoverned } from '../../../daemon/setup/governed.js';
import { FakeSystem } from './fake.js';

const JOINED = { '/etc/krb5.keytab': 'keys', '/usr/lib/x86_64-linux-gnu/krb5/plugins/preauth/pkinit.so': '' };
const DOMAIN = { domain: { realm: 'BANK.EXAMPLE' } };

/** pulse-token prints `answer` as JSON or, if it is text, as its error. */
function checks(t, site, answer, { files = JOINED, krbtgt = 'krbtgt:*:1:1::/:', environment = '' } = {}) {
  const system = new FakeSystem(t, files, { getent: krbtgt, systemctl: environment });
  const run = system.run.bind(system);
  system.run = (program, ...args) => {
    if (program !== 'env') return run(program, ...args);
    const given = typeof answer === 'function' ? answer(args) : answer;
    return typeof given === 'string'
      ? { stdout: '', stderr: `pulse-token: ${given}\n  A hint.\n` }
      : { stdout: JSON.stringify(given) };
  };
  return checkDomain(system, '/tree', site);
}

t.test('the join, the clock and the form of names', async (t) => {
  const ahead = (aheadSeconds, options?) => checks(t, DOMAIN, { controller: 'dc1', aheadSeconds }, options);
  const statuses = (rows) => Object.values(rows).map(({ status }) => status);
  t.strictSame(statuses(ahead(0)), ['ok', 'ok', 'ok']);
  t.match(ahead(90)['domain-clock'], { status: 'warning', detail: /90 s ahead of dc1/ });
  t.match(ahead(-301)['domain-clock'], { status: 'failed', detail: /301 s behind dc1/ });
  t.match(ahead(0, { krbtgt: 'krbtgt@bank.example:*' })['domain-names'], { status: 'failed', fix: /qualified-names/ });
  t.match(ahead(0, { files: {} }), { domain: { status: 'failed', fix: 'adcli join' }, pkinit: { status: 'warning' } });

  t.match(checks(t, DOMAIN, 'Kerberos: Clock skew too great')['domain-clock'], { status: 'failed' });
  t.match(checks(t, DOMAIN, 'Kerberos: Preauthentication failed').domain, { status: 'failed', detail: /failed$/ });
  t.match(checks(t, DOMAIN, 'dc1 is out of reach').domain, { status: 'warning', detail: /no controller answers/ });
  t.strictSame(checks(t, {}, 'unasked'), {}, 'a site with neither has no rows');
});

t.test('the directory', async (t) => {
  const [up, down] = [{ url: 'https://a' }, { url: 'https://b', problem: 'it is down' }];
  const row = (answer, more = {}, options?) =>
    checks(t, { directory: { urls: [], ...more } }, answer, options).directory;
  t.match(row([up]), { status: 'ok' });
  t.match(row([up, down], { 'max-staleness': 60 }), { status: 'warning', detail: 'https://b: it is down' });
  t.match(row([down]), { status: 'warning', detail: /no server is current/ });
  t.match(row([down], { 'max-staleness': 60 }), { status: 'failed' });
  const byProxy = ([first]) => [first === 'https_proxy=http://p:3128' ? up : down];
  t.match(
    row(byProxy, {}, { environment: 'A=1 https_proxy=http://p:3128\n' }),
    { status: 'ok' },
    "the service's proxy",
  );
});

t.test('someone is governed under any spelling that the site has for them or their group', async (t) => {
  const system = new FakeSystem(t, undefined, {
    'id -u -- alice': '5001\n',
    'id -G -- alice': '513 5100\n',
    'getent group -- BANK\\Token Holders': 'token holders:*:5100:alice\n',
    'getent passwd -- BANK\\Alice': 'alice:*:5001:513::/:\n',
  });
  for (const governed of [{ groups: ['BANK\\Token Holders'] }, { users: ['BANK\\Alice'] }])
    t.strictSame([isGoverned(system, { governed }, 'alice'), isGoverned(system, { governed }, 'bob')], [true, false]);
});
