/** What an appointment lets its officer do, as it is shown before either signature. */
import { counted } from '../../common/index.js';
import {
  type AppointmentClaims,
  policyDocument,
  type PolicyDocument,
  type Signers,
} from '../../policy-schema/index.js';
import { DAY, type Desk, previewPolicy } from '../desk/index.js';
import { shownPeriod, shownPerson } from './reviews.js';
import type { Review } from './state.js';

/** `written` is the ceiling with its tests, which are not signed. */
export function appointmentReview(
  desk: Desk,
  claims: AppointmentClaims,
  signers: Signers,
  signedBy: string,
  written?: PolicyDocument,
): Omit<Review, 'action'> {
  const { officer, scope } = claims;
  const ceiling = written ?? (scope.ceiling === undefined ? undefined : policyDocument(scope.ceiling, desk.trust.site));
  const superior = signers.chain.at(-1)?.officer;
  const preview = ceiling && previewPolicy(desk, undefined, ceiling, signers);
  const isBeyond = preview?.ceilings.some(({ excess }) => excess.length > 0);
  return {
    facts: [
      [superior ? `Deputy of ${superior}` : 'Officer', shownPerson(desk, officer)],
      ['Signs for', scope.users.includes('*') ? 'everyone' : scope.users.join(', ')],
      [
        'May grant',
        ceiling ? `at most the role ${ceiling.name}` : superior ? `whatever ${superior} may` : 'anything at all',
      ],
      ['Longest policy', counted(Math.round(scope.maxValidity / DAY), 'day')],
      ['Deputies', scope.deputies ? 'may appoint them' : 'may not appoint any'],
      ['In office for', shownPeriod(desk, claims)],
      ['Signed by', signedBy],
    ],
    policies: preview && [{ ...preview, subject: officer, isCeiling: true }],
    refusal: isBeyond ? "A deputy's ceiling must lie within their officer's." : undefined,
  };
}
