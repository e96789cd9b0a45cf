// The whole plug-in on real sockets and files, with simulated tokens under the real protocol code.
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createConnection } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { packWallet, toPublicKey } from '../../../policy-schema/index.js';
import { callControl } from '../../../token/login/control.js';
import { LoginService } from '../../../token/login/service.js';
import { mintBank } from '../../support/mint.js';
import { blank, enrol, openInProcess, pin, touched } from '../../support/token-rig.js';
import { FakeClock, FakePorts, FakePulsed } from './fakes.js';

export const transports = ['hid', 'pcsc', 'ccid'];
export const ROOT = { uid: 0, gid: 0, pid: process.pid };

const enrolled = new Map();

/** A copy of an enrolled token that holds nothing yet. Each `name` has a key of its own. */
export async function newToken(transport = 'hid', { name = 'teller', ...options } = {}) {
  const kind = JSON.stringify([transport === 'hid', name, options]);
  if (!enrolled.has(kind)) enrolled.set(kind, await enrol(blank(transport, options), Buffer.of(0)));
  const { sim, publicKey } = enrolled.get(kind);
  return Object.assign(touched(sim.state), { key: toPublicKey(publicKey) });
}

export async function store(sim, wallet) {
  sim.plug();
  const token = openInProcess(sim);
  await token.write(wallet instanceof Uint8Array ? wallet : packWallet(wallet), sim.state.sensor ? {} : { pin });
  await token.close();
  return sim;
}

export async function startWorkstation(t, site = {}, options = {}) {
  const directory = mkdtempSync(join(tmpdir(), 'pulse-login-'));
  const paths = {
    rootKey: join(directory, 'root.pem'),
    record: join(directory, 'governed'),
    state: join(directory, 'state'),
    loginSocket: join(directory, 'login.sock'),
    controlSocket: join(directory, 'run/control.sock'),
  };
  const bank = options.bank ?? (await mintBank(site));
  writeFileSync(paths.rootKey, bank.rootPem);
  const clock = new FakeClock();
  const pulsed = new FakePulsed(bank.signedSite, bank.root.key, clock);
  const ports = new FakePorts();
  let service;
  let credentials = ROOT;

  const self = {
    bank,
    clock,
    pulsed,
    ports,
    paths,
    locked: [],
    seatSessions: (uid) => (void uid, []),
    log: [],
    stateFile: (name) => join(paths.state, readdirSync(paths.state)[0], name),

    async start() {
      service = new LoginService({
        pulsed,
        tokens: ports,
        clock,
        paths,
        plugInTimeoutMs: 60_000,
        renewMs: 20,
        peerCredentials: async () => credentials,
        logind: {
          seatSessions: async (uid) => self.seatSessions(uid),
          lockSessions: async (uid) => void self.locked.push(uid),
        },
        log: (line) => self.log.push(line),
        ...options,
      });
      await service.start();
    },

    warmUp: () => service.warmUp(),

    async stop() {
      pulsed.removeAllListeners();
      await service.close();
    },

    restart: () => self.stop().then(self.start),

    async reboot() {
      await self.stop();
      rmSync(dirname(paths.controlSocket), { recursive: true });
      clock.boot += ', again';
      await self.start();
    },

    /** A token with a valid policy, unless `claims` or `by` spoil it. It is not plugged in. */
    async issue(claims = {}, { transport, by, ...tokenOptions } = {}) {
      const sim = await newToken(transport, { name: claims.user, ...tokenOptions });
      const policy = await bank.policy({ key: sim.key, ...claims }, by);
      return store(sim, { user: claims.user ?? 'teller', key: sim.key, policy });
    },

    /** Sends a line as the module would. `outcome` gives the last message, and `told` those before it. */
    call(line, { as = ROOT, answer } = {}) {
      credentials = as;
      const socket = createConnection(paths.loginSocket).on('error', () => {});
      const messages = [];
      socket.write(line);
      createInterface({ input: socket })
        .on('error', () => {})
        .on('line', async (text) => {
          if (text !== 'working') messages.push(text.split('\t'));
          if (text.startsWith('secret')) socket.write(`answer\t${await answer()}\n`);
        });
      const outcome = new Promise((resolve) => socket.on('close', () => resolve(messages.at(-1))));
      const told = () => messages.filter(([kind]) => kind === 'info' || kind === 'secret').map(([, text]) => text);
      const authtok = () => messages.find(([kind]) => kind === 'authtok')?.[1];
      return { socket, outcome, told, authtok };
    },

    begin: (user = 'teller', { version = 2, verb = 'authenticate', host = '', uid = '', ...how } = {}) =>
      self.call(`pulse-login ${version}\t${verb}\t${user}\tlogin\t${host}\t${uid}\n`, how),

    /** `result` is `granted`, `free`, `nameless` or a refusal's code. */
    async login(user, how) {
      const { outcome, told, authtok } = self.begin(user, how);
      const [kind, first, second] = await outcome;
      if (kind === 'refused') return { result: first, message: second, told: told(), authtok: authtok() };
      const [open, logout] = ['opened', 'logout'].map(
        (verb) => () => self.call(`pulse-login 2\t${verb}\t${second}\n`).outcome,
      );
      return { result: kind, user: first, told: told(), authtok: authtok(), open, logout };
    },

    control: (method, params = {}) => ((credentials = ROOT), callControl(method, params, paths.controlSocket)),
    install: async (signed) => self.control('install', { signed: Buffer.from(await signed).toString('base64') }),

    /** Resolves after a whole round of renewal that began after this call. */
    async renewalRound() {
      const list = ports.list;
      for (let rounds = 0; rounds < 2; rounds++) {
        ports.list = () => (ports.emit('listed'), list.call(ports));
        await once(ports, 'listed');
      }
      ports.list = list;
    },
  };
  t.teardown(async () => {
    await self.stop();
    ports.unplugAll();
    rmSync(directory, { recursive: true });
  });
  await self.start();
  return self;
}

/** A workstation at which the teller is logged in. */
export async function loggedIn(t, site, claims) {
  const workstation = await startWorkstation(t, site);
  const sim = workstation.ports.plug(await workstation.issue(claims));
  const session = await workstation.login();
  if (session.result !== 'granted') throw new Error(session.message);
  await session.open();
  return Object.assign(workstation, { sim, session });
}
