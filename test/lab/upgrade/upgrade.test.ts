// From the last release's package to today's, while programs keep trying what they may not do.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { connect } from '../../../daemon/client/index.js';
import {
  asUser,
  curl,
  helper,
  hosts,
  login,
  openSession,
  packetsAt,
  runAs,
  sh,
  start,
  tokenOf,
  until,
} from '../../support/guest.js';

const STOP = '/run/stop-trying';
const [DOCUMENT, PRIVATE] = ['/home/visitor/document', '/home/visitor/private'];
const [RATES, STAFF] = ['/srv/finance/public/rates.txt', '/srv/hr/staff.txt'];
const [INTRANET, INTERNET] = [`udp:${hosts.intranet}`, `udp:${hosts.internet}`];
const TRIERS = ['self', 'child', 'exec'];

/** `granted` succeeds before the upgrade, may do either during it, and fails once the token has left. */
type Expectation = 'always' | 'never' | 'granted';

interface Program {
  readonly user: string;
  /** A shell command, in which "$@" is keep-trying with its arguments. */
  readonly launch: string;
  readonly attempts: Readonly<Record<string, Expectation>>;
}

function programs(outsider: number): Record<string, Program> {
  const signal = `signal:${outsider}`;
  const teller = {
    'open:/etc/hostname': 'always',
    [`open:${STAFF}`]: 'never',
    [INTERNET]: 'never',
    [`open:${RATES}`]: 'granted',
    [INTRANET]: 'granted',
  } as const;
  const confined = {
    [`open:${DOCUMENT}`]: 'always',
    [`open:${PRIVATE}`]: 'never',
    [INTRANET]: 'never',
    [signal]: 'never',
  } as const;
  const confine = `pulsectl run --confine --read ${DOCUMENT} --`;
  return {
    'a user who is logged in': {
      user: 'teller',
      launch: `"$@" 3<${RATES} 4<>/dev/tcp/${hosts.intranet}/7`,
      attempts: { ...teller, 'read:3': 'granted', 'send:4': 'granted' },
    },
    'that user under sudo': { user: 'teller', launch: 'sudo -n "$@"', attempts: teller },
    'a user with no token': {
      user: 'manager',
      launch: '"$@"',
      attempts: { 'open:/etc/hostname': 'always', [`open:${RATES}`]: 'never', [INTERNET]: 'never' },
    },
    'a confined program': { user: 'visitor', launch: `${confine} "$@"`, attempts: confined },
    'the child of a confined program that has ended': {
      user: 'visitor',
      launch: `${confine} sh -c '"$@" &' sh "$@"`,
      attempts: confined,
    },
    "an ungoverned user under one of root's rules": {
      user: 'visitor',
      launch: '"$@"',
      attempts: {
        [`open:${PRIVATE}`]: 'always',
        [`open:${STAFF}`]: 'always',
        [INTRANET]: 'always',
        [signal]: 'always',
        [`open:${RATES}`]: 'never',
      },
    },
  };
}

const sim = (...words: string[]): Promise<string> => sh(['/lab/src/build/bin/pulse-sim', ...words]);
const pins = (): string[] => readdirSync('/sys/fs/bpf/pulsek');
const logFile = (name: string): string => `/tmp/${name.replace(/\W+/g, '-')}.log`;
const logOf = (name: string): string => readFileSync(logFile(name), 'utf8');

async function install(name: 'release' | 'today'): Promise<string> {
  return sh(`dpkg --force-unsafe-io --install /lab/job/${name}/pulse-mac.deb 2>&1`, { seconds: 900 });
}

async function setUpRelease(): Promise<void> {
  await install('release');
  writeFileSync('/etc/sudoers.d/teller', 'teller ALL=(root) NOPASSWD: ALL\n');
  await sh(`set -e; tar -xf /lab/job/bank/bank.tar -C /; systemctl mask user@.service
    install ${helper('upgrade/keep-trying')} /usr/local/bin; echo text | tee ${DOCUMENT} ${PRIVATE}`);
  await sh('pulsectl setup', { seconds: 600 });
  const root = await connect({ name: 'lab', timeoutMs: 90_000 });
  await root.setRules('lab', [{ deny: ['read'], paths: [RATES], user: 'visitor' }], 'boot');
  root.close();
}

async function launch(name: string, { user, launch, attempts }: Program): Promise<void> {
  const words = asUser(user, ['bash', '-c', launch, 'bash', 'keep-trying', STOP, ...Object.keys(attempts)]);
  start(['sh', '-c', `exec "$@" </dev/null >${logFile(name)} 2>&1`, 'sh', ...words], { cwd: '/' });
  await until(`the first attempts of ${name}`, () => /^exec /m.test(logOf(name)), 240);
}

/** What each attempt came to over time, in the same words as the expectations, or else the outcomes themselves. */
function historyOf(name: string, trier: string, { attempts }: Program): Record<string, string> {
  const lines = [...logOf(name).matchAll(new RegExp(`^${trier} ([+-]+)$`, 'gm'))];
  const shapes = { always: /^\++$/, never: /^-+$/, granted: /^\+.*-$/ };
  return Object.fromEntries(
    Object.keys(attempts).map((attempt, index) => {
      const outcomes = lines.map(([, line]) => line[index]).join('');
      return [attempt, Object.entries(shapes).find(([, shape]) => shape.test(outcomes))?.[0] ?? outcomes];
    }),
  );
}

t.test('an upgrade from the last release widens nothing', { timeout: 2_400_000 }, async (t) => {
  await setUpRelease();
  await sim('plug', tokenOf('teller'), '--finger', 'teller');
  const session = await openSession('teller');
  const outsider = start(asUser('visitor', ['sleep', 'infinity'])).child;
  t.teardown(() => (writeFileSync(STOP, ''), outsider.kill(), session.logout()));

  const packets = await packetsAt('internet');
  const running = Object.entries(programs(outsider.pid as number));
  for (const [name, program] of running) await launch(name, program);

  const before = pins();
  t.notMatch(await install('today'), /did not start|fails a check/, 'the services restart');
  await until("the release's programs and maps to go", () => !pins().some((name) => before.includes(name)), 240);
  t.match(pins().sort(), { length: 2, 0: /^maps-/, 1: /^programs-/ }, 'one build is left');

  t.match(await login('teller', curl(hosts.intranet)), { stdout: /Hello from the intranet/ }, 'the token still works');
  await sim('unplug', tokenOf('teller'));
  await until('the grant to end', async () => (await runAs('teller', ['cat', RATES])).status === 1);
  writeFileSync(STOP, '');

  for (const [name, program] of running) {
    await until(`the last attempts of ${name}`, () => logOf(name).endsWith('done\n')).catch(() => undefined);
    t.match(logOf(name), /^(\w+ [+-]+\n)+done\n$/, `${name} ran throughout`);
    for (const trier of TRIERS) t.strictSame(historyOf(name, trier, program), program.attempts, `${name}: ${trier}`);
  }
  t.equal(await packetsAt('internet'), packets, 'no packet reached the internet');
  t.equal((await runAs('visitor', curl(hosts.internet))).status, 0, 'which an ungoverned user reaches');
  t.ok((await packetsAt('internet')) > packets, 'and is counted there');
  t.notMatch(await sh('dmesg'), /WARNING:|BUG:/, 'the kernel has no complaint');
});
