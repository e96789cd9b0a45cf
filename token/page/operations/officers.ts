/** Appointing an officer or a deputy. */
import { Type } from '@sinclair/typebox';
import { type RevocationList, takesTwoToAppoint } from '../../../policy-schema/index.js';
import { appointOfficer, dismissWaiting, draftAppointment, proposeOfficer, signersOf } from '../../desk/index.js';
import { readRole } from '../../desk/roles/index.js';
import { appointmentReview } from '../appointment-review.js';
import { download, Field, operation, route, signerChoice } from '../endpoint.js';
import { findHolder, HOLDER } from '../holders.js';
import { fileFor, proposalOutcome, PUBLISH_NEXT, shownSigners } from '../reviews.js';
import type { Download } from '../state.js';

export const appoint = operation({
  fields: {
    ...HOLDER,
    users: Type.Array(Field.userPattern, { minItems: 1, maxItems: 10_000 }),
    /** A role's file. Without it, they have no ceiling of their own. */
    ceiling: Type.Optional(Field.text),
    maxDays: Type.Optional(Field.days),
    days: Type.Optional(Field.days),
    deputies: Type.Boolean(),
    signer: Field.signer,
  },
  steps: ['Review', 'Sign', 'Write'],
  title: ({ user }) => `Appoint ${user} as an officer`,
  async perform(session, ui, input) {
    const { desk } = session;
    const { user, users, maxDays, days, deputies, request } = input;
    const holder = await findHolder(session, input);
    const ceiling = input.ceiling === undefined ? undefined : readRole(desk, input.ceiling);
    const limits = { users, maxDays, deputies, ceiling: ceiling ?? ('unlimited' as const) };
    const { claims, by } = await draftAppointment(session, holder, limits, {
      signer: signerChoice(input.signer),
      validity: { days },
    });
    const isProposal = takesTwoToAppoint(desk.trust) && by.chain.length > 0 && !by.cosigners?.length;
    const signers = shownSigners(by) + (isProposal ? ', and later by a second officer' : '');
    await ui.review({
      ...appointmentReview(desk, claims, signersOf(by), signers, ceiling?.document),
      action: isProposal ? 'Sign for approval' : 'Sign',
    });

    let signed: Uint8Array = new Uint8Array();
    const lists: Download[] = [];
    const onListed = (list: RevocationList): unknown =>
      lists.push(download(`${desk.nameOfList(list)}.signed`, list.bytes));
    const options = { by, validity: { days }, onListed, onSigned: (bytes: Uint8Array) => (signed = bytes) };
    const result = await (isProposal ? proposeOfficer : appointOfficer)(session, holder, limits, options);
    if (request !== undefined) dismissWaiting(desk, request);
    if ('approveBy' in result) {
      const outcome = proposalOutcome(desk, user, signed, result.approveBy);
      return { ...outcome, files: [...(outcome.files ?? []), ...lists] };
    }
    return {
      summary: `${user} is an officer`,
      advice: holder.held
        ? 'The appointment is on their token, and works at any desk.'
        : 'Send them this file to install.',
      files: [...(holder.held ? [] : [fileFor(user, 'appointment.signed', signed)]), ...lists],
      next: lists.length > 0 ? PUBLISH_NEXT : [{ label: 'Done', route: route('tokens') }],
    };
  },
});
