// The bank's workstation follows a replicated directory, and the officer's commands reach it only that way.
import { readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { account, base, premises, startSlapd, suffix, writeSecret } from '../../support/directory.js';
import { testPage } from '../../support/docs.js';
import { curl, hosts, login, openSession, plug, refused, run, runAs, sh, unplug, until } from '../../support/guest.js';
import { hurry } from '../login/support.js';

const examples = '/usr/lib/pulsed/policy-schema/examples/bank';
const asRoot = ['--root', '--passphrase-file', '/lab/secrets/passphrase'];
const desk = (...words: string[]) => sh(['pulse-token', ...words], { env: { PULSE_DESK: '/lab/desk' } });
const reaches = async (user: string, host: string) => (await runAs(user, curl(host))).status === 0;

t.test('a fleet', async (t) => {
  await hurry();
  const place = await premises(t);
  const provider = await startSlapd(t, place);
  const replica = await startSlapd(t, place, { provider });
  const publish = () => desk('fleet', 'publish', '--bind-dn', account.dn, '--password-file', writeSecret(place.folder));

  function signSite(serial: number, more = {}) {
    const directory = { urls: [replica.url, provider.plainUrl], base, ca: place.ca, 'max-staleness': '1d', ...more };
    const site = readFileSync('/lab/desk/site.yaml', 'utf8')
      .replace('serial: 1', `serial: ${serial}`)
      .replace('[token-users]', '[token-users, branch]');
    writeFileSync(`${place.folder}/site.yaml`, `${site}\ndirectory: ${JSON.stringify(directory)}\n`);
    return desk('site', 'sign', `${place.folder}/site.yaml`, ...asRoot.slice(1));
  }

  await signSite(2);
  await publish();
  await sh('pulse-token trust install /lab/desk/site.signed');

  t.test(
    'a newer policy applies to someone who is logged in, and goes onto their token at the next login',
    async (t) => {
      await plug('teller');
      const session = await openSession('teller');
      t.same([await reaches('teller', hosts.intranet), await reaches('teller', hosts.internet)], [true, false]);
      await desk(
        'policy',
        'issue',
        `${examples}/contractor.yaml`,
        '--user',
        'teller',
        ...asRoot,
        '--out',
        '/tmp/teller.signed',
      );
      await publish();
      await until('the new policy', () => reaches('teller', hosts.internet));
      t.notOk(await reaches('teller', hosts.intranet));
      await session.logout();

      t.match(await login('teller'), { status: 0, stderr: /Your token now holds your latest policy/ });
      t.match(await desk('info'), /contractor/);
    },
  );

  t.test('a revocation ends a live grant, with the first server frozen', async (t) => {
    const session = await openSession('teller');
    await desk('policy', 'revoke', 'teller', ...asRoot, '--yes');
    replica.freeze();
    t.ok(await reaches('teller', hosts.internet), 'until it is published');
    await desk(
      'fleet',
      'publish',
      '--to',
      provider.url,
      '--bind-dn',
      account.dn,
      '--password-file',
      writeSecret(place.folder),
    );
    const published = performance.now();
    await until('the grant to end', async () => !(await reaches('teller', hosts.internet)));
    t.comment(`cut off ${Math.round(performance.now() - published)} ms after publishing`);
    await session.logout();
    t.match(await login('teller'), { status: refused, stderr: /revoked/ });
    await unplug('teller');
  });

  t.test('without the directory, a token logs in until the limit', async (t) => {
    await plug('contractor');
    await provider.stop();
    t.match(await login('contractor', curl(hosts.internet)), { status: 0 }, 'one server frozen and one down');
    await sh(['date', '--set', '+2 days']);
    await replica.stop();
    t.match(await login('contractor'), { status: refused, stderr: /not heard from the directory/ });
    await Promise.all([provider.start(), replica.start()]);
    t.ok(await until('the directory to be heard again', async () => (await login('contractor')).status === 0));
    await unplug('contractor');
  });

  t.test('a site without tokens gives a directory account its policy after a password', async (t) => {
    const password = await sh('openssl passwd -5 clerk');
    const people = `dn: uid=clerk,${suffix}
objectClass: account
objectClass: posixAccount
objectClass: shadowAccount
cn: clerk
uidNumber: 2001
gidNumber: 100
homeDirectory: /tmp
loginShell: /bin/sh
userPassword: {CRYPT}${password}

dn: cn=branch,${suffix}
objectClass: posixGroup
gidNumber: 3000
memberUid: clerk
`;
    await sh(['ldapadd', '-x', '-H', provider.plainUrl, '-D', account.dn, '-w', account.password], { input: people });
    writeFileSync(
      '/etc/nslcd.conf',
      `uri ${provider.plainUrl}\nbase ${suffix}\nmap shadow userPassword userPassword\n`,
    );
    await sh("sed -i -E '/^(passwd|group|shadow):/ s/$/ ldap/' /etc/nsswitch.conf && systemctl start nslcd");
    await until('the account', async () => /branch/.test(await sh('id clerk')));

    await signSite(3, { login: 'password' });
    await desk(
      'policy',
      'issue',
      `${examples}/teller.yaml`,
      '--user',
      'clerk',
      '--tokenless',
      ...asRoot,
      '--out',
      '/tmp/clerk.signed',
    );
    await publish();
    await until('the new site file', async () => /"siteSerial": ?3/.test(await sh('pulse-token trust show --json')));

    const both = `${curl(hosts.intranet).join(' ')}; ${curl(hosts.internet).join(' ')}`;
    t.match(await login('clerk', both), { status: 7, stdout: /intranet/ });
    t.match(await login('clerk', ['true'], { env: { LAB_SECRET: 'guess' } }), { status: refused }, 'a wrong password');
    const withoutGrant = { status: 7, stderr: /no policy for you/ };
    t.match(await login('manager', curl(hosts.intranet)), withoutGrant, "a token's policy does not count");
  });
});

t.test("the manual's steps prepare Debian's own slapd", async (t) => {
  t.teardown(() => run('systemctl stop slapd'));
  await sh('systemctl start slapd');
  await testPage(t, 'docs/fleet.md', { sections: ['Prepare OpenLDAP'] });
});
