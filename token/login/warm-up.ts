/** The costly steps of a login, taken once for nobody, so that their code is ready before it is needed. */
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
  name: 'rehearsal',
  rules: [
    { allow: 'connect', to: 'intranet' },
    { allow: 'read', paths: '/srv', when: { days: 'mon-fri' } },
  ],
};

const newSigner = (): Signer => keySigner(generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey);

export async function rehearse(loginSocket: string, site: SiteDocument | undefined): Promise<void> {
  // Handing back no ticket changes nothing, but has the service find out who is calling.
  const socket = createConnection(loginSocket).resume();
  socket.write(`${VERSION}\tlogout\t\n`);
  await once(socket, 'close');
  if (site) await verifyThrowawayChain(site);
}

/** Its root is made here and forgotten, so nothing that it signs is worth anything. */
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
