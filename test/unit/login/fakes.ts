// Fakes for what the plug-in depends on: a clock, pulsed's grants, and a row of USB ports.
import { EventEmitter } from 'node:events';
import { LEASE_MS, ProtocolError } from '../../../daemon/client/index.js';
import { hasLaterRoot, verifySiteFile } from '../../../policy-schema/index.js';
import { TokenError } from '../../../token/device/index.js';
import { openInProcess } from '../../support/token-rig.js';

export class FakeClock {
  boot = 'first';
  #passed = 0;
  #setBy = 0;
  wall = () => Date.now() + this.#passed + this.#setBy;
  uptime = () => Math.round(performance.now()) + this.#passed;
  pass = (ms) => void (this.#passed += ms);
  set = (ms) => void (this.#setBy += ms);
}

export class FakePulsed extends EventEmitter {
  uids = { root: 0, teller: 1001, contractor: 1002, visitor: 1005 };
  events = [];
  down = false;
  /** Called before each request is obeyed. */
  intercept = async (method, params) => void [method, params];
  #grants = new Map();

  constructor(
    public signedSite,
    private root,
    private clock,
  ) {
    super();
  }

  grantOf(user = 'teller') {
    const grant = this.#grants.get(user);
    return grant && grant.until > this.clock.uptime() ? grant : undefined;
  }

  /** Holds back the next request of a method, before or after it takes effect, until `release` is called. */
  hold(method, { obeyed = false } = {}) {
    let release;
    const released = new Promise((resolve) => (release = resolve));
    const held = { count: 0, release };
    this.intercept = async (asked, params) => {
      if (asked !== method || held.count++ > 0) return;
      if (obeyed) this.#methods[method](params);
      await released;
    };
    return held;
  }

  /** Why the last grant ended. */
  get lapse() {
    return this.events.findLast(({ kind }) => kind === 'lapse')?.message;
  }

  async call(method, params) {
    if (this.down) throw new ProtocolError('unavailable', 'not connected to pulsed');
    await this.intercept(method, params);
    return this.#methods[method](params);
  }

  close() {}

  #site = (signed = this.signedSite) => verifySiteFile(signed, this.root).site;

  #methods = {
    person: ({ user: asked }) => {
      const user = Object.keys(this.uids).find((name) => `${this.uids[name]}` === asked) ?? asked;
      if (!Object.hasOwn(this.uids, user)) throw new ProtocolError('not-found', 'no such user');
      return { user, uid: this.uids[user], home: '/', governed: this.#site().governed.users.includes(user) };
    },
    standing: () => ({ governed: this.callerGoverned }),
    'site.get': () => this.signedSite && { signed: Buffer.from(this.signedSite).toString('base64') },
    'site.install': ({ signed }) => {
      const bytes = Buffer.from(signed, 'base64');
      if (bytes.equals(this.signedSite)) return false;
      const [next, held] = [bytes, this.signedSite].map((each) => verifySiteFile(each, this.root));
      if (!hasLaterRoot(next.handovers, held.handovers) && next.site.serial <= held.site.serial)
        throw new ProtocolError('rollback', 'an older site');
      this.signedSite = bytes;
      return true;
    },
    'events.report': (event) => void this.events.push(event),
    'grants.set': (grant) => {
      this.#grants.set(grant.user, { ...grant, uid: this.uids[grant.user], until: this.clock.uptime() + LEASE_MS });
      return this.#grants.get(grant.user);
    },
    'grants.renew': ({ user }) => {
      if (!this.grantOf(user)) throw new ProtocolError('not-found', 'no grant');
      this.grantOf(user).until = this.clock.uptime() + LEASE_MS;
    },
    'grants.end': ({ user, reason }) =>
      this.#grants.delete(user) && this.events.push({ kind: 'lapse', message: reason }),
    'grants.list': () => [...this.#grants.keys()].flatMap((user) => this.grantOf(user) ?? []),
  };
}

export class FakePorts extends EventEmitter {
  /** The device process does not answer. */
  frozen = false;
  /** How many tokens are open. */
  opened = 0;
  #attached = new Map();
  #lastAddress = 0;

  /** Takes a simulated token, or the error that opening some other device gives. */
  plug(sim, card = 'ccid') {
    const id = `1-1:${++this.#lastAddress}`;
    this.#attached.set(id, { sim, card });
    sim.plug?.();
    sim.once?.('unplug', () => {
      this.#attached.delete(id);
      if (!this.frozen) this.emit('change');
    });
    this.emit('change');
    return sim;
  }

  unplugAll() {
    for (const { sim } of this.#attached.values()) sim.unplug?.();
    this.#attached.clear();
  }

  async list() {
    if (this.frozen) throw new TokenError('timeout');
    return [...this.#attached.keys()].map((id) => ({ id, name: 'Simulated token' }));
  }

  async open(id) {
    const { sim = new TokenError('removed'), card } = this.#attached.get(id) ?? {};
    if (sim instanceof Error) throw sim;
    const token = openInProcess(sim, card, id);
    const close = token.close.bind(token);
    this.opened++;
    return Object.assign(token, { close: () => close().then(() => void this.opened--) });
  }

  onChange(listener) {
    this.on('change', listener);
    return () => void this.off('change', listener);
  }

  onRemoval(id, listener) {
    const check = () => this.#attached.has(id) || (stop(), listener());
    const soon = setImmediate(check);
    const stop = () => (clearImmediate(soon), void this.off('change', check));
    this.on('change', check);
    return stop;
  }
}
