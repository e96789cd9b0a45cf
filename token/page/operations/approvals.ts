/** The second officer's signature. All that they are shown comes from the signed bytes and this desk's site file. */
import {
  type PolicyDocument,
  signedType,
  signerName,
  toSeconds,
  verifyAppointmentProposal,
  verifyProposal,
} from '../../../policy-schema/index.js';
import {
  approveOfficer,
  approveProposal,
  type Desk,
  dismissWaiting,
  findSignatory,
  latestPolicy,
  previewPolicy,
  readWaiting,
  rulesInForce,
  type Signatory,
  testsProposed,
} from '../../desk/index.js';
import { listRoles, readRole } from '../../desk/roles/index.js';
import { appointmentReview } from '../appointment-review.js';
import { Field, operation, plainKeyId, route, signerChoice } from '../endpoint.js';
import { fileFor, shownPeriod, shownPerson, shownSigners } from '../reviews.js';
import type { Review } from '../state.js';
import { asSentence } from '../wording.js';

type Reviewed = Omit<Review, 'action'> & { readonly user: string };

/** Tests are not signed, and so do not travel with a proposal. This desk's own role of that name may have some. */
function testsOfRole(desk: Desk, name: string): PolicyDocument['tests'] {
  const role = listRoles(desk).find((each) => each.name === name && !each.problem);
  return role && readRole(desk, role.file).document.tests;
}

function reviewOfPolicy(desk: Desk, bytes: Uint8Array, by: Signatory): Reviewed {
  const { user, serial, document, chain, signer, notBefore, expires } = verifyProposal(bytes, desk.trust);
  const before = rulesInForce(desk, latestPolicy(desk, user));
  const preview = previewPolicy(
    desk,
    before,
    { ...document, tests: testsProposed(desk, user, serial) ?? testsOfRole(desk, document.name) },
    { chain, approval: by.chain },
  );
  const beyond = preview.ceilings.find(({ excess }) => excess.length > 0);
  return {
    user,
    facts: [
      ['Person', shownPerson(desk, user)],
      ['Role', document.name],
      ['Valid for', shownPeriod(desk, { notBefore, notAfter: toSeconds(expires) })],
      ['Signed by', `${signer}, and now by ${shownSigners(by)}`],
    ],
    policies: [{ ...preview, subject: user }],
    refusal: beyond && asSentence(`it goes beyond the ceiling of ${beyond.officer}`),
  };
}

function reviewOfAppointment(desk: Desk, bytes: Uint8Array, by: Signatory): Reviewed {
  const { claims, chain } = verifyAppointmentProposal(bytes, desk.trust);
  const signedBy = `${signerName(chain)}, and now by ${shownSigners(by)}`;
  return { user: claims.officer, ...appointmentReview(desk, claims, { chain, approval: by.chain }, signedBy) };
}

export const approve = operation({
  fields: { id: Field.text, keyId: Field.keyId, signer: Field.signer },
  steps: ['Review', 'Sign'],
  title: () => 'Approve a proposal',
  async perform(session, ui, { id, keyId, signer }) {
    const { desk } = session;
    const proposal = readWaiting(desk, id);
    const isPolicy = signedType(proposal) === 'policy';
    const by = await findSignatory(session, signerChoice(signer));
    const { user, ...shown } = (isPolicy ? reviewOfPolicy : reviewOfAppointment)(desk, proposal, by);
    const review = { ...shown, action: 'Approve and sign' };
    // The desk would refuse before it asked, and the officer should see why.
    if (review.refusal) await ui.review(review);
    ui.reviewWithConfirmation(review);

    let signed: Uint8Array = new Uint8Array();
    const options = {
      signer: signerChoice(signer),
      keyId: plainKeyId(keyId),
      onSigned: (bytes: Uint8Array) => (signed = bytes),
    };
    await (isPolicy ? approveProposal : approveOfficer)(session, proposal, options);
    dismissWaiting(desk, id);
    return {
      summary: `${user}'s ${isPolicy ? 'policy' : 'appointment'} is approved`,
      advice: 'Plug their token in here to write it, or send this file to them or to the first officer.',
      files: [fileFor(user, isPolicy ? 'signed' : 'appointment.signed', signed)],
      next: [{ label: 'Go to Tokens', route: route('tokens') }],
    };
  },
});
