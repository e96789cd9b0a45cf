/** Giving a role, and renewing one policy or many. */
import { Type } from '@sinclair/typebox';
import { counted, listed } from '../../../common/index.js';
import type { PolicyDocument } from '../../../policy-schema/index.js';
import {
  DAY,
  DeskError,
  dismissWaiting,
  documentOf,
  findSignatory,
  issuePolicy,
  type PastPolicy,
  policiesToRenew,
  policyPeriod,
  policyToRenew,
  previewPolicy,
  recipientWithoutToken,
  renewAll,
  renewPolicy,
  rulesInForce,
  signersOf,
  testPolicy,
} from '../../desk/index.js';
import { readRole } from '../../desk/roles/index.js';
import { Field, operation, route, signerChoice } from '../endpoint.js';
import { findHolder, HOLDER } from '../holders.js';
import { fileFor, policyFacts, proposalOutcome, PUBLISH_NEXT, reviewPolicy, shownSigners } from '../reviews.js';

const APPROVE_WITHIN = 3 * DAY;

/** Without a role, it renews. */
export const provision = operation({
  fields: {
    ...HOLDER,
    tokenless: Type.Optional(Type.Boolean()),
    role: Type.Optional(Field.text),
    days: Type.Optional(Field.days),
    signer: Field.signer,
  },
  steps: ['Review', 'Sign', 'Write'],
  title: ({ user, role }) => (role === undefined ? `Renew ${user}` : `Give ${user} a role`),
  async perform(session, ui, input) {
    const { desk } = session;
    const { user, role, days, request } = input;
    const holder = input.tokenless ? recipientWithoutToken(desk, user) : await findHolder(session, input);
    const latest = role === undefined ? policyToRenew(desk, holder) : undefined;
    const document = latest ? documentOf(latest) : readRole(desk, role as string).document;
    const by = await findSignatory(session, signerChoice(input.signer), holder.held?.attached);
    const period = policyPeriod(by, { days }, latest && latest.notAfter - latest.notBefore);
    const { isProposal } = await reviewPolicy(session, ui, {
      recipient: holder,
      document,
      period,
      by,
      action: 'Sign',
      mayPropose: true,
    });

    let signed: Uint8Array = new Uint8Array();
    const recipient = isProposal ? { ...holder, held: undefined } : holder;
    const options = {
      by,
      validity: { days },
      approveWithin: isProposal ? APPROVE_WITHIN : undefined,
      onSigned: (bytes: Uint8Array) => (signed = bytes),
    };
    const policy = await (latest
      ? renewPolicy(session, recipient, options)
      : issuePolicy(session, recipient, testPolicy(session, { document }), options));
    if (request !== undefined) dismissWaiting(desk, request);
    if (isProposal) return proposalOutcome(desk, user, signed, policy.approveBy ?? 0);
    const facts = policyFacts(desk, policy);
    if (holder.held)
      return { summary: `${user}'s token is ready`, facts, next: [{ label: 'Done', route: route('tokens') }] };
    const advice = `${holder.key ? 'Send them this file, or publish' : 'Publish'} it to the directory. It holds no secret.`;
    const next = [{ label: 'Done', route: route('person', { user }) }];
    return { summary: `${user}'s policy is signed`, advice, facts, files: [fileFor(user, 'signed', signed)], next };
  },
});

export const renewMany = operation({
  fields: {
    users: Type.Array(Field.user, { minItems: 1, maxItems: 500 }),
    days: Type.Optional(Field.days),
    signer: Field.signer,
  },
  steps: ['Review', 'Sign'],
  title: ({ users }) => `Renew ${users.length === 1 ? users.join() : `${users.length} people`}`,
  async perform(session, ui, { users, days, signer }) {
    const { desk } = session;
    const policies = policiesToRenew(desk, { users });
    if (policies.length === 0) throw new DeskError('not-found', 'none of them has a policy that can be renewed');
    const by = await findSignatory(session, signerChoice(signer));

    // Those who have the same rules, in force or not, are shown together.
    const groups = new Map<string, { before?: PolicyDocument; latest: PastPolicy; users: string[] }>();
    for (const latest of policies) {
      const before = rulesInForce(desk, latest);
      const key = JSON.stringify([Boolean(before), latest.document, latest.tests]);
      groups.set(key, { before, latest, users: [...(groups.get(key)?.users ?? []), latest.user] });
    }
    ui.reviewWithConfirmation({
      facts: [
        ['Valid for', days ? counted(days, 'day') : 'as long as each was before'],
        ['Signed by', shownSigners(by)],
        ['Touches', `${policies.length} from each signer, one for each person`],
      ],
      policies: [...groups.values()].map(({ before, latest, users: names }) => ({
        ...previewPolicy(desk, before, documentOf(latest), signersOf(by)),
        subject: names.length > 6 ? `${names.slice(0, 5).join(', ')} and ${names.length - 5} more` : listed(names),
      })),
      action: `Sign ${counted(policies.length, 'renewal')}`,
    });
    const renewals = await renewAll(session, { users, signer: signerChoice(signer), validity: { days } }).catch(
      (error: unknown) => {
        const serials = new Map(policies.map(({ user, serial }) => [user, serial]));
        const done = policiesToRenew(desk, { users }).filter(({ user, serial }) => serial !== serials.get(user));
        if (done.length > 0) ui.note(`Renewed before it stopped: ${listed(done.map(({ user }) => user))}`);
        throw error;
      },
    );
    const results = new Map(renewals.map((renewal) => [renewal.user, renewal]));
    const refused = users.filter((user) => !results.get(user)?.policy);
    if (refused.length === users.length)
      throw new DeskError('not-permitted', 'nothing was renewed', renewals[0]?.problem);
    return {
      summary: `Renewed ${users.length - refused.length} of ${users.length}`,
      advice:
        'Publish them, and each token is updated at its next login. Or plug a token in here, and write its policy.',
      facts: refused.map(
        (user) =>
          [user, `Not renewed: ${results.get(user)?.problem ?? 'they have no policy, or it was revoked'}`] as const,
      ),
      next: [...PUBLISH_NEXT, { label: 'Back to People', route: route('people') }],
    };
  },
});
