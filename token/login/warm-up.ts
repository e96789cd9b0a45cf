/** Runs the slow steps of a login once on dummy data, so that the first real login finds their code loaded. */
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { createConnection } from 'node:net';
import {
  keySigner,
  prepareAppointment,
  preparePolicy,
  toSeconds,
  verifyPolicy,
  type Signer,
  type SiteDocument,
} from '../../policy-schema/index.js';
import { VERSION } from './pam-protocol.js';

const POLICY = {
  version: 1,
  name: 'warm-up',
  rules: [
    { allow: 'connect', to: 'intranet' },
    { allow: 'read', paths: '/srv', when: { days: 'mon-fri' } },
  ],
};

const newSigner = (): Signer => keySigner(generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey);

export async function warmUp(loginSocket: string, site: SiteDocument | undefined): Promise<void> {
  // A logout with an empty ticket changes nothing, but loads the native binding that reads peer credentials.
  const socket = createConnection(loginSocket).resume();
  socket.write(`${VERSION}\tlogout\t\n`);
  await once(socket, 'close');
  if (site) await verifyThrowawayChain(site);
}

/** The root key is generated here and then discarded, so nothing trusts what it signs. */
async function verifyThrowawayChain(site: SiteDocument): Promise<void> {
  const [root, officer] = [newSigner(), newSigner()];
  const trust = { root: root.key, site, revocations: [], now: new Date() };
  const start = toSeconds(trust.now);
  const terms = { organisation: site.organisation, notBefore: start, notAfter: start + 1 };
  const scope = { users: ['*'], ceiling: POLICY, maxValidity: 1, deputies: false };
  const appointment = await prepareAppointment(
    { ...terms, officer: 'officer', key: officer.key, scope },
    root,
    trust,
  ).sign();
  const claims = { ...terms, user: 'holder', serial: 1, document: POLICY };
  verifyPolicy(await preparePolicy(claims, { ...officer, appointment }, trust).sign(), trust);
}
