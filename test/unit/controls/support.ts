import { readFileSync } from 'node:fs';
import { byAdmissionOrder, publicKeyPem } from '../../../policy-schema/index.js';
import { bank, example } from '../../support/desk-rig.js';
import { startWorkstation } from '../login/workstation.js';

export const BOTH = '--signer officer --second-signer second';
export const TELLER = example('teller');
export const CONTRACTOR = example('contractor');

/** The example bank with a second officer. */
export async function twoOfficers(t, site = {}) {
  const found = await bank(t, { site });
  const second = await found.desk.enrol('second');
  await found.desk.must(`officer appoint second --root --users * --deputies --ceiling ${example('ceiling')}`);
  return { ...found, second };
}

/** A workstation of the desk's organisation. `tries` logs in with a copy of a token, and gives the result. */
export async function workstationOf(t, desk) {
  const { root } = desk.trust();
  const signedSite = readFileSync(desk.path('desk/site.signed'));
  const station = await startWorkstation(
    t,
    {},
    { bank: { rootPem: publicKeyPem(root), signedSite, root: { key: root } } },
  );
  return Object.assign(station, {
    async tries(sim, user = 'teller') {
      const copy = desk.plug(user, {}, sim.state);
      station.ports.plug(copy);
      const { result, logout } = await station.login(user);
      await logout?.();
      copy.unplug();
      return result;
    },
    /** Installs the desk's site file and lists. */
    async catchUp() {
      await station.install(readFileSync(desk.path('desk/site.signed')));
      for (const { bytes } of desk.trust().revocations.toSorted(byAdmissionOrder)) await station.install(bytes);
    },
  });
}

export const GOVERNED = { governed: { users: ['teller', 'contractor'] } };
export const touches = ({ said }) => said.match(/^\S+(?=: touch the sensor)/gm) ?? [];
export const fingersOn = (sim) => sim.state.sensor.templates.map(({ finger }) => finger);

/** Runs `work` with `new Date()` that many days ahead. */
export function inDays(days: number, work: () => Promise<unknown>) {
  const RealDate = Date;
  globalThis.Date = class extends RealDate {
    constructor(time = RealDate.now() + days * 86_400_000) {
      super(time);
    }
  };
  return work().finally(() => (globalThis.Date = RealDate));
}
