/** A token in place of one that is lost, or forgotten. */
import { Type } from '@sinclair/typebox';
import { toSeconds } from '../../../policy-schema/index.js';
import {
  documentOf,
  findSignatory,
  lendToken,
  now,
  policyPeriod,
  policyToRenew,
  replaceToken,
  samePeriod,
} from '../../desk/index.js';
import { download, Field, operation, route, signerChoice } from '../endpoint.js';
import { ENROLMENT } from '../holders.js';
import { policyFacts, PUBLISH_NEXT, reviewPolicy } from '../reviews.js';
import type { Download } from '../state.js';

const STEPS = ['Review', 'Check', 'PIN', 'Finger', 'Key', 'Sign', 'Write'] as const;

export const replace = operation({
  fields: { user: Field.user, ...ENROLMENT, signer: Field.signer },
  steps: STEPS,
  title: ({ user }) => `Replace ${user}'s lost token`,
  async perform(session, ui, { user, device, unattested, ...input }) {
    const { desk } = session;
    const [signer, latest] = [signerChoice(input.signer), policyToRenew(desk, { user })];
    const by = await findSignatory(session, signer);
    await reviewPolicy(session, ui, {
      recipient: { user },
      document: documentOf(latest),
      period: policyPeriod(by, samePeriod(latest, by), latest.notAfter - latest.notBefore),
      by,
      facts: [['The lost token', 'is revoked first, for good']],
      action: 'Revoke and replace',
    });
    const files: Download[] = [];
    const policy = await replaceToken(session, user, {
      device,
      unattested,
      signer,
      onRevoked(list) {
        files.push(download(`${desk.nameOfList(list)}.signed`, list.bytes));
        ui.note('The lost token is revoked');
      },
    });
    const advice = 'A workstation goes on accepting the lost token until it has the revocation list.';
    return {
      summary: `${user}'s new token is ready`,
      advice,
      facts: policyFacts(desk, policy),
      files,
      next: PUBLISH_NEXT,
    };
  },
});

export const lend = operation({
  fields: { user: Field.user, ...ENROLMENT, hours: Type.Integer({ minimum: 1, maximum: 24 }), signer: Field.signer },
  steps: STEPS,
  title: ({ user }) => `Lend ${user} a token`,
  async perform(session, ui, { user, device, unattested, hours, ...input }) {
    const { desk } = session;
    const [signer, latest] = [signerChoice(input.signer), policyToRenew(desk, { user })];
    await reviewPolicy(session, ui, {
      recipient: { user, key: latest.key },
      document: documentOf(latest),
      period: {
        notBefore: now(),
        notAfter: Math.max(now() + 1, Math.min(now() + hours * 3600, toSeconds(latest.expires))),
      },
      by: await findSignatory(session, signer),
      facts: [['Their own token', 'stays valid']],
      action: 'Lend',
    });
    const policy = await lendToken(session, user, { device, unattested, hours, signer });
    return {
      summary: `${user}'s loaner is ready`,
      facts: policyFacts(desk, policy),
      next: [{ label: 'Done', route: route('tokens') }],
    };
  },
});
