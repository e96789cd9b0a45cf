// What lab tests share: commands, users, tokens and the mock hosts. All of it runs as root in the guest.
import { readFileSync } from 'node:fs';
import { connect } from '../../daemon/client/index.js';
import { sendControl } from '../../firmware-sim/cli/control.js';
import { plug as plugFile } from '../../firmware-sim/cli/plug.js';
import { run, sh, start, type Options } from './process.js';

export * from './process.js';

export const hosts = {
  intranet: '10.20.0.10',
  intranet6: 'fd00:20::10',
  hr: '10.20.0.50',
  dns: '10.20.0.53',
  printer: '10.20.0.90',
  internet: '203.0.113.10',
  internet6: '2001:db8::10',
};

/** The exit status of /lab/login when PAM refuses. */
export const refused = 77;

/** The compiled twin of test/lab/PATH.c. */
export const helper = (path: string) => `/lab/src/build/lab/${path}`;

const words = (command: string | string[]) => (typeof command === 'string' ? ['sh', '-c', command] : command);

/** The command line that runs `command` with a user's ids, without PAM or a session. */
export function asUser(user: string, command: string | string[]) {
  const ids = ['setpriv', '--reuid', user, '--regid', user, '--init-groups'];
  return [...ids, 'env', `HOME=/home/${user}`, `USER=${user}`, ...words(command)];
}

export const runAs = (user: string, command: string | string[], options?: Options) =>
  run(asUser(user, command), options);

/** Logs in through PAM, runs the command and logs out. */
export const login = (user: string, command: string | string[] = ['true'], options?: Options) =>
  run(['/lab/login', user, ...words(command)], options);

/** Logs in and stays. Until `logout`, the user's grant also covers what `runAs` runs. */
export async function openSession(user: string, options?: Options) {
  const session = start(['/lab/login', user, 'sh', '-c', 'echo logged in; exec cat'], options);
  await session.expect(/logged in/);
  return {
    async logout() {
      session.child.stdin.end();
      await session.result;
    },
  };
}

export const tokenOf = (user: string) => `/lab/tokens/${user}.sim`;

// What `pulse-sim plug` and `unplug` do, without the second or two that it takes to start a command.
export const plug = (user: string, fingers = user) => plugFile(tokenOf(user), { fingers: fingers.split(',') });
export const unplug = (user: string) => sendControl(tokenOf(user), { unplug: true });

/** Plugs in the user's token and logs them in, until the test ends. */
export async function stayLoggedIn(t, user: string) {
  await plug(user);
  const session = await openSession(user);
  t.teardown(async () => {
    await session.logout();
    await unplug(user);
  });
}

/** The messages of a user's audit events of one kind, oldest first. */
export async function auditMessages(kind: string, user: string) {
  const pulsed = await connect({ name: 'lab', reconnect: false, timeoutMs: 90_000 });
  const events = await pulsed.call('events.list', { user, limit: 1000 }).finally(() => pulsed.close());
  return events.filter((event) => event.kind === kind).map(({ message }) => message);
}

/** The command line that fetches a mock host's page. curl exits 7 when its connection is refused. */
export function curl(address: string) {
  return ['curl', '-sS', '--max-time', '30', `http://${address.includes(':') ? `[${address}]` : address}/`];
}

/** How many IP packets have reached an address, or a whole namespace, since boot. Compare two readings. */
export async function packetsAt(target: string) {
  const whole = target === 'intranet' || target === 'internet';
  const namespace = whole ? target : /^(10\.20\.|fd00:20:)/.test(target) ? 'intranet' : 'internet';
  const listing = await sh(['nsenter', `--net=/run/netns/${namespace}`, 'nft', 'list', 'table', 'netdev', 'lab']);
  return [...listing.matchAll(/(\S+) counter packets (\d+)/g)]
    .filter(([, address]) => whole || address === target)
    .reduce((sum, [, , packets]) => sum + Number(packets), 0);
}

/** The HTTP requests that an address has served since boot, each as `GET /path`. */
export function requestsAt(address: string) {
  const lines = readFileSync('/run/lab/requests', 'utf8').split('\n');
  return lines.filter((line) => line.startsWith(`${address} `)).map((line) => line.slice(address.length + 1));
}
