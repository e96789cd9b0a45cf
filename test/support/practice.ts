// Simulated tokens in this process, which the page's tray or a test plugs in, touches and pulls out.
import { EventEmitter } from 'node:events';
import { attestationRoot, createState, SimulatedToken, type TokenOptions } from '../../firmware-sim/index.js';
import { readSiteFile } from '../../policy-schema/index.js';
import { TokenError, type Tokens } from '../../token/device/index.js';
import type { Practice, PracticeAction } from '../../token/page/index.js';
import { example } from './desk-rig.js';
import { openInProcess } from './token-rig.js';

export const FINGER = 'holder';

export class PracticeTokens implements Practice {
  readonly site = { ...readSiteFile(example('site')).document, tokens: { makers: { simulator: attestationRoot } } };
  /** `port` changes each time that the token is plugged in, as a USB address does. */
  readonly all: { sim: SimulatedToken; port: string; name: string }[] = [];
  readonly #events = new EventEmitter();
  #plugs = 0;

  readonly source: Tokens = {
    list: async () =>
      this.all
        .filter(({ sim }) => sim.plugged)
        .map(({ sim, port, name }) => ({ id: port, name, serial: `${sim.state.serial}` })),
    open: async (id) => {
      const found = this.all.find(({ sim, port }) => sim.plugged && port === id);
      if (!found) throw new TokenError('removed');
      return openInProcess(found.sim, 'ccid', id);
    },
    onChange: (listener) => (this.#events.on('ports', listener), () => this.#events.off('ports', listener)),
    onRemoval: () => () => {},
    close: async () => {},
  };

  add(options: TokenOptions = {}, name = 'Simulated token') {
    const state = createState({ applications: 'fido2', serial: 4101 + this.all.length, ...options });
    const sim = new SimulatedToken(state, { touchTimeoutMs: 600_000 });
    sim.on('unplug', () => this.#events.emit('ports'));
    this.all.push({ sim, port: '', name });
    this.plug(sim);
    return sim;
  }

  plug(sim: SimulatedToken) {
    sim.plug();
    this.all.find((each) => each.sim === sim).port = `1-${`${++this.#plugs}`.padStart(3, '0')}`;
    this.#events.emit('ports');
  }

  portOf = (sim: SimulatedToken) => this.all.find((each) => each.sim === sim).port;

  waiting = () => this.all.find(({ sim }) => sim.plugged && sim.waitingForFinger)?.sim;

  /** One touch, which counts only if the sensor is waiting for it. */
  touch(sim: SimulatedToken, finger = FINGER) {
    if (sim.waitingForFinger) sim.setFingers(finger, 'none');
  }

  tokens() {
    return this.all.map(({ sim: { state, plugged, waitingForFinger } }, index) => ({
      id: `${index}`,
      serial: `${state.serial}`,
      plugged,
      waiting: plugged && waitingForFinger,
    }));
  }

  act(action: PracticeAction, id?: string) {
    const sim = this.all[Number(id)]?.sim;
    if (action === 'add') this.add();
    else if (action === 'pull') sim?.unplug();
    else if (sim && action === 'plug') this.plug(sim);
    else if (sim) this.touch(sim, action === 'touch' ? FINGER : 'a stranger');
  }

  /** The simulator has no event for a sensor that starts to wait. */
  onChange(listener: () => void) {
    const timer = setInterval(listener, 50);
    return () => clearInterval(timer);
  }
}
