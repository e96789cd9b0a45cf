import t from 'tap';
import { beyondCeiling, comparePolicies } from '../../../policy-schema/index.js';
import { bank, policyOf } from '../policy/fixtures.js';

const beyond = (rules, ceiling, site = bank()) => beyondCeiling(policyOf(...rules), policyOf(...ceiling), site).join();

t.test('a ceiling holds for any home and any answer from DNS', async (t) => {
  const [named, other] = ['allow: connect, to: a.example', 'deny: connect, to: b.example'];
  t.equal(beyond([`${named}, ports: 443`], [named, 'allow: connect, to: internet']), '');
  t.match(beyond([named], ['allow: connect, to: anywhere']), /10\.20\.0\.50.*address of a\.example/);
  t.match(beyond([named], [named, other]), /a\.example and b\.example|b\.example and a\.example/);
  t.match(beyond(['allow: read, paths: ~'], []), /home is \/srv\//);
  t.equal(
    beyond(
      ['allow: read, paths: ~/notes'],
      ['allow: read, paths: [~, hr-share, finance-share]'],
      bank({ mode: 'strict' }),
    ),
    '',
  );
});

t.test('a ceiling holds, and a comparison reports the gain, under every foreseeable alias of a path', async (t) => {
  const site = bank({ resources: { ...bank().document.resources, pay: { paths: ['/mnt/share/payroll'] } } });
  const cases = [
    [[], 'allow: write, paths: /proc/1/root/srv/hr', /^change hr-share, if \/proc\/PID\/root is read as \/$/],
    [[], 'allow: read, paths: /proc/self/task/1/root/proc/1/root/srv/hr/a', /^read \/srv\/hr\/a, if \/proc/],
    [[], 'allow: read, paths: /mnt/share/PAYROLL', /^read pay, if \/mnt\/share ignores case$/],
    [['deny: exec, paths: /usr/bin'], 'allow: exec, paths: /bin/su', /^run \/usr\/bin\/su, if \/bin and its like/],
    [[], 'allow: write, paths: /proc/1/root/srv/other', /^$/],
    [['allow: read, paths: pay'], 'allow: read, paths: /mnt/share/PAYROLL', /^$/],
  ];
  for (const [rules, added, expected] of cases) {
    const [before, after] = [policyOf(...rules), policyOf(...rules, added)];
    t.match(beyondCeiling(after, before, site).join(), expected, added);
    t.match(comparePolicies(before, after, site).gained.join(), expected, added);
  }
  const beside = policyOf('allow: connect, to: 9.9.9.9', 'allow: read, paths: /mnt/share/PAYROLL');
  t.strictSame(comparePolicies(policyOf(), beside, site).gained, [
    'connect to 9.9.9.9',
    'read pay, if /mnt/share ignores case',
  ]);
});

t.test("a program in the holder's home may be one that the ceiling names", async (t) => {
  const limits = ['allow: connect, to: internet', 'deny: connect, to: 9.9.9.9, program: /opt/tool'];
  const own = 'allow: connect, to: 9.9.9.9, ports: 53, program: ~/';
  t.match(beyond([...limits, `${own}tool`], limits), /^connect to 9.9.9.9:53 .*home is \/opt$/);
  t.equal(beyond([...limits, 'allow: connect, to: 8.8.8.8, program: ~/tool'], limits), '');
});

t.test('a host name in the site may bring any address into the intranet or a resource', async (t) => {
  const zoned = bank({ zones: { intranet: ['10.20.0.0/16', 'office.example'] } });
  const [policy, ceiling] = [['allow: connect, to: 9.9.9.9'], ['allow: connect, to: internet']];
  t.match(beyond(policy, ceiling, zoned), /9.9.9.9.*address of office.example$/);
  t.equal(beyond(policy, [...ceiling, 'allow: connect, to: intranet'], zoned), '');
  const closed = bank({ resources: { payroll: { addresses: ['payroll.example'] } } });
  t.match(beyond(policy, ceiling, closed), /9.9.9.9.*address of payroll.example$/);
  t.equal(beyond(policy, [...ceiling, 'allow: connect, to: payroll'], closed), '');
  t.equal(beyond(policy, ceiling), '');
});

t.test('an excess is found when it takes several coincidences', async (t) => {
  const open = bank({ resources: {}, always: [] });
  const named = 'allow: connect, to: a.example';
  const closed = bank({ resources: { payroll: { addresses: ['payroll.example'] } } });
  t.equal(beyond([named], ['allow: connect, to: anywhere'], open), '');
  t.match(beyond([named], ['allow: connect, to: anywhere'], closed), /payroll.example and a.example$/);
  t.match(
    beyond([named], ['allow: connect, to: anywhere', 'deny: connect, to: internet'], open),
    /address of a.example$/,
  );

  const web = `${named}, ports: 80`;
  const [crossing, wider] = ['deny: connect, to: b.example, ports: 80', 'deny: connect, to: c.example'];
  t.match(beyond([web], [web, crossing, wider], open), /b.example/);
  t.equal(beyond([web], [web, wider], open), '');

  const limits = [named, 'deny: connect, to: b.example, program: /opt/tool'];
  t.match(beyond([...limits, `${web}, program: ~/tool`], limits), /a.example and b.example$/);
  t.equal(beyond([...limits, `${web}, program: /opt/other`], limits), '');
});

t.test('every aliasing of paths is tried, for programs too', async (t) => {
  const harmless = 'allow: read, paths: /proc/1/root/opt';
  t.equal(beyond([harmless], []), '');
  t.equal(beyond([harmless, 'allow: read, paths: /SRV/hr'], []), 'read hr-share, if / ignores case');
  t.match(
    beyond(['allow: read, paths: /proc/1/root'], ['allow: read, paths: /proc'], bank({ mode: 'strict' })),
    /^read .* is read as \/$/,
  );
  const limits = ['allow: connect, to: internet', 'deny: connect, to: internet, program: /usr/bin/curl'];
  t.match(
    beyond([...limits, 'allow: connect, to: 9.9.9.9, program: /bin/curl'], limits),
    /curl, if \/bin and its like/,
  );
  t.equal(beyond([...limits, 'allow: connect, to: 9.9.9.9, program: /bin/dig'], limits), '');
});

t.test('what cannot be proved is refused, unless it is the ceiling itself', async (t) => {
  t.throws(() => beyond(['allow: connect, to: mars'], []), /unknown zone or resource/);
  const twins = (length) => Array.from({ length }, (_, at) => `deny: read, paths: [/${at}/a, /${at}/A]`);
  t.equal(beyond(twins(2), []), '');
  t.match(beyond(twins(7), []), /more than can be proved/);
  t.equal(beyond(twins(7), twins(7)), '');

  // Each host is in a different set of these, so no two can be counted as one.
  const kinds = ['allow', 'ask', 'deny'].flatMap((verdict) => [
    `${verdict}: connect`,
    `${verdict}: connect, ports: 80`,
  ]);
  const hosts = kinds.map((kind, bit) => {
    const names = Array.from({ length: 40 }, (_, at) => at).filter((at) => at & (1 << bit));
    return `${kind}, to: [${names.map((at) => `h${at}.example`)}]`;
  });
  t.match(beyond(['allow: connect, to: h1.example, ports: 80'], hosts), /more than can be proved/);

  const tangle = Array.from({ length: 300 }, (_, at) => [
    `ask: connect, to: 9.9.9.9, ports: ${at + 1}-${at + 400}`,
    `allow: connect, to: 9.9.9.9, program: /bin/${at}`,
  ]).flat();
  t.match(beyond(tangle, ['allow: connect, to: anywhere']), /more than can be proved/);
  t.equal(beyond(tangle, tangle), '');
});
