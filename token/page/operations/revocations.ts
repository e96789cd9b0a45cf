/** Revoking a token, a policy or an officer. */
import { Type } from '@sinclair/typebox';
import { keyId as idOf } from '../../../policy-schema/index.js';
import {
  accessOf,
  findSignatory,
  latestPolicy,
  revokeOfficer,
  revokePolicy,
  revokeToken,
  signHeartbeat,
} from '../../desk/index.js';
import { download, Field, operation, plainKeyId, signerChoice } from '../endpoint.js';
import { PUBLISH_NEXT, shownPerson, shownSigners } from '../reviews.js';

const REVOKERS = { token: revokeToken, policy: revokePolicy, appointment: revokeOfficer };

/** Shows workstations that the directory is fresh, at a site that asks for it. */
export const heartbeat = operation({
  fields: { signer: Field.signer },
  steps: ['Review', 'Sign'],
  title: () => 'Sign your revocation list again',
  async perform(session, ui, input) {
    const signer = signerChoice({ first: input.signer.first });
    const facts = [
      ['Access', 'nobody gains any, and what is revoked stays so'],
      ['Signed by', shownSigners(await findSignatory(session, signer))],
    ] as const;
    await ui.review({ facts, action: 'Sign' });
    await signHeartbeat(session, signer);
    return { summary: 'The list is signed', advice: 'Publish it, to show workstations that the directory is fresh.' };
  },
});

export const revoke = operation({
  fields: {
    user: Field.user,
    what: Type.Union([Type.Literal('token'), Type.Literal('policy'), Type.Literal('appointment')]),
    keyId: Field.keyId,
    signer: Field.signer,
  },
  steps: ['Review', 'Sign'],
  title: ({ user, what }) => `Revoke ${user}'s ${what}`,
  async perform(session, ui, { user, what, ...input }) {
    const { desk } = session;
    const [signer, keyId] = [signerChoice({ first: input.signer.first }), plainKeyId(input.keyId)];
    const latest = latestPolicy(desk, user);
    const isOtherToken = what === 'token' && keyId !== undefined && keyId !== (latest?.key && idOf(latest.key));
    const access = isOtherToken ? [] : accessOf(desk, latest);
    ui.reviewWithConfirmation({
      facts: [
        ['Person', shownPerson(desk, user)],
        ['Signed by', shownSigners(await findSignatory(session, signer))],
      ],
      losses: { subject: user, lost: what === 'appointment' ? ['sign anything as an officer'] : access },
      action: 'Revoke',
    });
    const list = await REVOKERS[what](session, user, { signer, keyId });
    return {
      summary: `${user}'s ${what} is revoked`,
      advice:
        'A workstation goes on accepting it until it has this list. Publish it now, or give the file to your administrator.',
      files: [download(`${desk.nameOfList(list)}.signed`, list.bytes)],
      next: PUBLISH_NEXT,
    };
  },
});
