/** Enrolling a token, and looking after it. None of these signs anything. */
import { Type } from '@sinclair/typebox';
import { keyId } from '../../../policy-schema/index.js';
import * as desk from '../../desk/index.js';
import { addStaff } from '../../desk/people/index.js';
import { Field, operation, route } from '../endpoint.js';
import { ENROLMENT } from '../holders.js';
import { policyFacts, shownKeyId } from '../reviews.js';

const DEVICE = { device: Field.text };

export const enrol = operation({
  fields: {
    user: Field.user,
    name: Type.Optional(Type.String({ maxLength: 256 })),
    fingers: Type.Optional(Type.Integer({ minimum: 1, maximum: 5 })),
    isOfficer: Type.Boolean(),
    ...ENROLMENT,
  },
  steps: ['Check', 'PIN', 'Finger', 'Key'],
  title: ({ user }) => `Enrol a token for ${user}`,
  async perform(session, _ui, { user, name, isOfficer, ...options }) {
    if (name) addStaff(session.desk, [{ user, name }]);
    const { key } = await desk.enrol(session, user, options);
    const appoint = { label: 'Appoint them', route: route('appoint', { user }) };
    const provision = { label: 'Give them a role', route: route('provision', { user }) };
    return {
      summary: `The token is ${user}'s`,
      advice: isOfficer ? 'It can sign nothing until they are appointed.' : 'It opens nothing until they have a role.',
      facts: [['Key id', shownKeyId(keyId(key))]],
      next: isOfficer ? [appoint, provision] : [provision, appoint],
    };
  },
});

export const unblock = operation({
  fields: DEVICE,
  steps: [],
  title: () => 'Unblock a sensor',
  perform: (session, _ui, { device }) =>
    desk.unblockSensor(session, device).then(() => ({ summary: 'The sensor is unblocked' })),
});

export const addFinger = operation({
  fields: DEVICE,
  steps: ['PIN', 'Finger'],
  title: () => 'Add a finger',
  perform: (session, _ui, { device }) =>
    desk.addFinger(session, device).then(() => ({ summary: 'The finger is enrolled' })),
});

export const changePin = operation({
  fields: DEVICE,
  steps: [],
  title: () => 'Change a PIN',
  perform: (session, _ui, { device }) =>
    desk.changePin(session, device).then(() => ({ summary: 'The PIN is changed' })),
});

export const tryToken = operation({
  fields: DEVICE,
  steps: [],
  title: () => 'Try a token',
  async perform(session, _ui, { device }) {
    const policy = await desk.tryToken(session, device);
    const advice = 'It verified its holder, and its policy passed the checks that a workstation makes at login.';
    return { summary: `${policy.user}'s token works`, advice, facts: policyFacts(session.desk, policy) };
  },
});

/** Writes one thing that has been signed for the token already. */
export const install = operation({
  fields: DEVICE,
  steps: [],
  title: () => 'Bring a token up to date',
  async perform(session, _ui, { device }) {
    const { wallet } = await session.tokens.only(device);
    const [awaited] = wallet ? desk.awaitedBy(session.desk, wallet) : [];
    if (!awaited) throw new desk.DeskError('not-found', 'the token has all that is on record for it');
    const { user } = await desk.install(session, awaited, device);
    return { summary: `${user}'s token has its ${awaited.name}` };
  },
});
