import { writeFileSync } from 'node:fs';
import t from 'tap';
import { readPolicy } from '../../../policy-schema/index.js';
import { curl, hosts, packetsAt, run, runAs, sh, start } from '../../support/guest.js';
import { logIn, shAs, startAs } from './support.js';

const site = '/lab/src/policy-schema/examples/bank/site.yaml';
const fetch = (address) => curl(address).join(' ');

t.test('curl and git are learned, and then held to what they did', async (t) => {
  await sh(`git init -qb main /srv/git/project && cd /srv/git/project && echo text >README && git add . &&
    git -c user.name=a -c user.email=a@bank.example commit -qm first`);
  const server = start(`exec nsenter --net=/run/netns/intranet git daemon --verbose --export-all --base-path=/srv/git`);
  t.teardown(() => void server.child.kill());
  await server.expect(/Ready to rumble/);

  await shAs('visitor', 'mkdir ~/work && echo private >~/diary.txt');
  const cwd = '/home/visitor/work';
  const workload = `${fetch(hosts.intranet)} && ${fetch(hosts.intranet6)} && git clone -q git://${hosts.intranet}/project && cat project/README`;
  const learning = await runAs('visitor', ['pulsectl', 'learn', 'program', 'sh', '-c', workload], { cwd });
  t.match(learning, { status: 0, stderr: /^(Hello from the intranet\n){2}text\n$/ });
  writeFileSync('/tmp/learned.yaml', learning.stdout);

  const { rules, tests } = readPolicy(learning.stdout, 'learned').document;
  t.same(
    rules
      .filter((rule) => rule.allow?.includes('connect'))
      .map(({ to, ports }) => [to, ports])
      .sort(),
    [
      [[hosts.intranet], [9418]],
      [['intranet'], [80]],
    ],
  );
  t.ok(rules.some((rule) => rule.allow?.includes('write') && rule.paths.includes('~/work/project')));
  t.ok(rules.length <= 10 && tests.length >= rules.length, 'it is short, and tested');
  t.match(await run(['pulse-policy', 'check', '/tmp/learned.yaml', '--site', site]), { status: 0 });

  await sh(`rm -r ${cwd}/project`);
  const before = await packetsAt(hosts.internet);
  const beyond = `${fetch(hosts.internet)}; echo $?; cat /home/visitor/diary.txt; git init -q ../elsewhere`;
  const script = `${workload} && { ${beyond}; }`;
  const enforced = await runAs(
    'visitor',
    ['pulsectl', 'run', '--confine', '--policy', '/tmp/learned.yaml', 'sh', '-c', script],
    { cwd },
  );
  t.match(enforced.stdout, /^(Hello from the intranet\n){2}text\n7\n$/, enforced.stderr);
  t.match(enforced.stderr, /diary\.txt: Permission denied[^]*elsewhere.*Permission denied/);
  t.equal(await packetsAt(hosts.internet), before);
  t.equal((await runAs('visitor', curl(hosts.internet))).status, 0, 'the same target is open outside');
});

t.test('learning a user', async (t) => {
  await logIn(t, 'teller');
  const work = () =>
    runAs('teller', `${fetch(hosts.intranet)}; cat /srv/finance/public/rates.txt; ${fetch(hosts.internet)}`);
  async function watch(watcher, ...words) {
    const learning = startAs(t, watcher, ['pulsectl', 'learn', 'user', '--json', ...words]);
    await learning.expect(/Watching teller/);
    const [{ status }, shown] = [await work(), await shAs('teller', 'pulsectl status')];
    learning.child.kill('SIGINT');
    return { status, shown, ...JSON.parse((await learning.result).stdout) };
  }
  const peers = ({ rules }) => rules.flatMap((rule) => rule.to ?? []);

  const plain = await watch('teller');
  t.equal(plain.status, 7, 'lifts no denial');
  t.same(peers(plain), [hosts.intranet]);
  t.same(plain.rules.at(-1), { allow: ['read'], paths: ['/srv/finance/public/rates.txt'] });
  t.ok(plain.tests.some((test) => test.connect === `${hosts.internet}:80` && test.expect === 'deny'));

  const trial = await watch('root', 'teller', '--trial', '--for', '10m');
  t.equal(trial.status, 0, "unless it is root's trial");
  t.match(trial.shown, /trial/i);
  t.same(peers(trial), [hosts.intranet, hosts.internet]);
  t.equal((await work()).status, 7, 'which ends with the watching');

  t.match(await runAs('teller', 'pulsectl learn user teller --trial --for 1m'), { status: 1, stderr: /root/ });
  t.match(await runAs('visitor', 'pulsectl learn user teller --for 1s'), { status: 1, stdout: /^$/, stderr: /root/ });
});
