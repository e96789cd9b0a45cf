// The real pulsed in this process, on a machine that is made up: its kernel, accounts, resolver, CUPS and journal.
//   const box = await workstation(t);
//   const teller = await box.plugin('teller');
//   await box.kernel.attempt(box.spawn('teller'), '10.20.0.10:443');
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect } from '../../daemon/client/index.js';
import { startDaemon } from '../../daemon/daemon.js';
import { FakeCups } from './fake-cups.js';
import { FakeEnforcer } from './fake-enforcer.js';
import { mintBank } from './mint.js';

export const UIDS = { root: 0, teller: 1001, contractor: 1002, manager: 1003, visitor: 1005 };
export const GOVERNED_GID = 900;

const SITE = {
  governed: { groups: ['token-users'] },
  resources: { 'hr-server': { addresses: ['10.20.0.50'] }, 'hr-share': { paths: ['/srv/hr'] } },
  'without-token': [{ allow: ['connect'], to: ['loopback'] }],
};

/** `site` replaces keys of the site file. Null installs none. */
export async function workstation(t, site = {}, prepare = (box) => box) {
  const folder = mkdtempSync(join(tmpdir(), 'pulsed-'));
  const paths = Object.fromEntries(['etc', 'config', 'run', 'state', 'proc'].map((name) => [name, join(folder, name)]));
  for (const path of Object.values(paths)) mkdirSync(path);
  const bank = await mintBank({ ...SITE, ...site });
  writeFileSync(join(paths.config, 'root.pem'), bank.rootPem);
  if (site) writeFileSync(join(paths.config, 'site.signed'), bank.signedSite);

  const clients = [];
  let [daemon, peer, lastPid, clock] = [undefined, undefined, 100, 0];
  const box = {
    paths,
    bank,
    socket: join(paths.run, 'pulsed.sock'),
    kernel: new FakeEnforcer(),
    cups: new FakeCups(join(folder, 'cups.sock')),
    users: { ...UIDS },
    members: ['teller', 'contractor', 'manager'],
    directoryUp: true,
    dns: new Map(),
    /** Stands for the DNS servers that people's own queries go to. */
    askDns: async () => undefined,
    journal: [],
    logged: [],
    /** Stand-ins for programs, by name. */
    programs: {},
    getent,

    /** A made-up process. `uid` differs from the user's under sudo. */
    spawn(user, { uid = box.users[user], ancestors = [], pid = ++lastPid } = {}) {
      box.kernel.processes.set(pid, { started: ++clock, person: box.users[user], uid, ancestors });
      mkdirSync(join(paths.proc, `${pid}`), { recursive: true });
      writeFileSync(join(paths.proc, `${pid}/status`), `Uid:\t${uid}\t${uid}\nGid:\t${uid}\nGroups:\t\n`);
      return pid;
    },
    exit(pid) {
      box.kernel.processes.delete(pid);
      rmSync(join(paths.proc, `${pid}`), { recursive: true });
    },
    /** Makes the connections from now on seem to come from this process. */
    actAs(pid) {
      peer = { pid, uid: box.kernel.processes.get(pid).uid, gid: 0 };
    },
    async plugin(user, { pid = box.spawn(user), ...options } = {}) {
      box.actAs(pid);
      const client = await connect({ name: 'test', socket: box.socket, reconnect: false, ...options });
      clients.push(client);
      return client;
    },
    async grant(user, rules, changes = {}) {
      const root = await box.plugin('root');
      const terms = { serial: 7, signer: 'officer', expires: '2100-01-01T00:00:00Z', ...changes };
      return root.call('grants.set', { user, policy: { name: 'role', rules }, ...terms });
    },
    start: async () => void (daemon = await startDaemon(machine)),
    reload: () => daemon.reload(),
    async stop() {
      await daemon?.stop();
      daemon = undefined;
    },
    async restart() {
      await box.stop();
      await box.start();
    },
    async reboot() {
      await box.stop();
      for (const pid of box.kernel.processes.keys()) box.exit(pid);
      rmSync(paths.run, { recursive: true });
      box.kernel = new FakeEnforcer();
      await box.start();
    },
  };

  function getent([database, , ...keys]) {
    const isUid = (key) => database === 'passwd' && /^\d+$/.test(key);
    const find = (key) => Object.entries(box.users).find(([name, uid]) => key === (isUid(key) ? `${uid}` : name));
    const users = keys.map(find).filter(Boolean);
    const lines = {
      passwd: users.map(([name, uid]) => `${name}:x:${uid}:${uid}::/home/${name}:/bin/sh`),
      initgroups: users.map(([name]) => `${name} ${box.directoryUp && box.members.includes(name) ? GOVERNED_GID : ''}`),
      group: box.directoryUp && keys.includes('token-users') ? [`token-users:x:${GOVERNED_GID}:${box.members}`] : [],
    }[database];
    return { status: lines.length < keys.length ? 2 : 0, stdout: lines.join('\n') };
  }

  const id = ([, , key]) => (key in box.users ? { stdout: `${box.users[key]}\n` } : { status: 1 });

  const machine = {
    paths,
    spooler: box.cups,
    openEnforcer: (listener) => Object.assign(box.kernel, { listener, loaded: true }),
    peerCredentials: () => peer,
    sendDatagram: (_, data) => box.journal.push(data),
    run: async (name, args) => ({
      status: 0,
      stdout: '',
      stderr: '',
      ...(await { getent, id, ...box.programs }[name]?.(args)),
    }),
    resolve: async (name) => box.dns.get(name) ?? Promise.reject(new Error('ENOTFOUND')),
    askDns: (name, type) => box.askDns(name, type),
    log: (line) => box.logged.push(line),
  };

  t.teardown(async () => {
    for (const client of clients) client.close();
    await box.stop();
    rmSync(folder, { recursive: true });
  });
  prepare(box);
  await box.start();
  return box;
}
