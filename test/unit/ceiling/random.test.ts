// Compares the ceiling check with brute force, over every action, home and DNS answer that the generated rules can tell
// apart.
import fc from 'fast-check';
import t from 'tap';
import * as language from '../../../policy-schema/index.js';
import { bank, connect } from '../policy/fixtures.js';

const { beyondCeiling, compileRules, compileSite, compileSiteRules, decide, hostNames, parseAddress } = language;
const strictness = (verdict) => ['allow', 'ask', 'deny'].indexOf(verdict);
const policyOf = (rules) => language.validatePolicy({ version: 1, name: 'random', rules });
const some = (...values) => fc.uniqueArray(fc.constantFrom(...values), { minLength: 1, maxLength: 2 });
const rarely = (...values) => fc.constantFrom(...values, ...Array(2 * values.length).fill(undefined));
const subsets = (values) => values.reduce((all, value) => all.flatMap((set) => [set, [...set, value]]), [[]]);

const rulesOf = (event, keys, maxLength) =>
  fc.array(
    fc
      .tuple(fc.constantFrom('allow', 'allow', 'ask', 'deny'), fc.record(keys))
      .map(([verdict, { subject, ...rest }]) => JSON.parse(JSON.stringify({ [verdict]: event, ...subject, ...rest }))),
    { maxLength },
  );

/** A world is a site as one workstation resolves it, a holder's home, and what can be tried there. */
function exceedsIn({ site, home, actions, programs, minutes, descents = [[]] }, policy, ceiling) {
  const base = { settings: site.settings, governed: true, admin: compileSiteRules(site, home).always, user: [] };
  const [ours, most] = [policy, ceiling].map(({ rules }) => ({
    ...base,
    token: compileRules(rules, { site, source: '', home }),
  }));
  const callers = programs.flatMap((path) => descents.map((startedBy) => ({ program: { path }, startedBy })));
  const moments = callers.flatMap((caller) => minutes.map((minute) => ({ minute, ...caller })));
  return actions.some((action) =>
    moments.some(
      (moment) => strictness(decide(ours, action, moment).verdict) < strictness(decide(most, action, moment).verdict),
    ),
  );
}

/** Each policy has most of its ceiling's rules and a few more, since those cases are the hardest to decide. */
function agrees(t, { event, keys, sites, worldsOf, runs }) {
  const answers = { within: 0, beyond: 0 };
  const parts = [sites, rulesOf(event, keys, 1), rulesOf(event, keys, 3), rulesOf(event, keys, 2), fc.nat(1)] as const;
  const property = fc.property(...parts, (changes, always, most, added, dropped) => {
    const site = bank({ ...changes, always });
    const [ceiling, policy] = [policyOf(most), policyOf([...most.slice(dropped), ...added])];
    const worlds = worldsOf(site.document, [...always, ...most, ...added]);
    const isBeyond = worlds.some((world) => exceedsIn(world(), policy, ceiling));
    answers[isBeyond ? 'beyond' : 'within']++;
    return beyondCeiling(policy, ceiling, site).length > 0 === isBeyond;
  });
  fc.assert(property, {
    seed: Number(process.env.SEED ?? 1),
    numRuns: Number(process.env.RUNS ?? runs),
    endOnFailure: !process.env.SEED,
  });
  t.ok(answers.within > runs / 5 && answers.beyond > runs / 5, 'both answers were given often');
}

const when = rarely({ days: 'mon' });
const minutesFor = (rules) => (rules.some((rule) => rule.when) ? [0, 2000] : [0]);

t.test('for files, the answer is exact whatever the home', async (t) => {
  const folders = ['', '/srv', '/srv/a', '/srv/hr', '/srv/hr/a', '/opt', '/opt/a'];
  const homes = folders.flatMap((folder) => [folder || '/', `${folder}/u`]);
  agrees(t, {
    event: 'read',
    keys: {
      paths: some('/', '/srv', '/srv/a', 'hr-share', '/srv/hr/a', '~', '~/a'),
      program: rarely('/opt/a', '~/a'),
      when,
    },
    sites: fc
      .constantFrom('compatible', 'strict')
      .map((mode) => ({ mode, resources: { 'hr-share': { paths: ['/srv/hr'] } } })),
    worldsOf: (document, rules) => {
      const site = compileSite(document);
      return homes.map((home) => () => ({
        site,
        home,
        actions: [...folders, home, `${home}/a`].map((folder) => ({
          event: 'read',
          path: `${folder}/f`.replace('//', '/'),
        })),
        programs: rules.some(({ program }) => program) ? ['/other', '/opt/a', `${home}/a`] : ['/other'],
        minutes: minutesFor(rules),
      }));
    },
    runs: 150,
  });
});

t.test('for the network, the answer is exact whatever DNS says', async (t) => {
  const addresses = ['10.20.0.50', '10.20.0.10', '10.9.0.1', '8.8.8.8', '99.0.0.1', '127.0.0.1'];
  const elsewhere = (at) => parseAddress(`192.168.0.${at + 1}`);
  const siteOf = (zone, resource) => ({
    zones: { intranet: ['10.20.0.0/16', ...zone] },
    resources: { server: { addresses: ['10.20.0.50', ...resource] } },
  });
  agrees(t, {
    event: 'connect',
    keys: {
      to: some('anywhere', 'internet', 'intranet', 'server', '10.0.0.0/8', '8.0.0.0/6', 'a.example', 'b.example'),
      ports: rarely(80, '80-90'),
      protocol: rarely('tcp'),
      program: rarely('/opt/a', '~/a'),
      when,
    },
    sites: fc.constantFrom(
      siteOf([], []),
      siteOf(['zone.example'], []),
      siteOf([], ['server.example']),
      siteOf(['a.example'], ['b.example']),
    ),
    worldsOf: (document, rules) => {
      const names = [...new Set([...hostNames(document), ...hostNames(policyOf(rules))])];
      const hasDetail = rules.some(({ ports, protocol }) => ports ?? protocol);
      const services = hasDetail ? [[80], [85], [99], [80, 'udp'], [85, 'udp'], [99, 'udp']] : [[80]];
      const homes = rules.some(({ program }) => program === '~/a') ? ['/', '/home/u', '/opt'] : ['/'];
      return addresses.flatMap((address) =>
        subsets(names).flatMap((here) =>
          homes.map((home) => () => {
            const hosts = new Map(
              names.map((name, at) => [name, [here.includes(name) ? parseAddress(address) : elsewhere(at)]]),
            );
            return {
              site: compileSite(document, { hosts }),
              home,
              actions: services.map((service) => connect(address, ...service)),
              programs: rules.some(({ program }) => program) ? ['/other', '/opt/a', '/home/u/a'] : ['/other'],
              minutes: minutesFor(rules),
            };
          }),
        ),
      );
    },
    runs: 100,
  });
});

t.test('with children, the answer is exact whatever the caller descends from', async (t) => {
  const programs = ['/opt/a', '/opt/b', '/opt/c'];
  const named = programs.flatMap((program) => [{ program }, { program, children: true }, { program, children: true }]);
  const [actions, descents] = [
    ['10.20.0.10', '10.9.0.1', '8.8.8.8'].flatMap((address) => [80, 99].map((port) => connect(address, port))),
    subsets(programs.map((path) => ({ path }))),
  ];
  agrees(t, {
    event: 'connect',
    keys: { to: some('anywhere', 'intranet', '10.0.0.0/8'), ports: rarely(80), subject: fc.constantFrom({}, ...named) },
    sites: fc.constant({ zones: { intranet: ['10.20.0.0/16'] }, resources: {} }),
    worldsOf: (document) => [
      () => ({ site: compileSite(document), actions, programs: ['/other', ...programs], descents, minutes: [0] }),
    ],
    runs: 150,
  });
});
