// A stand-in for a workstation, which verifies and keeps what a follower delivers.
import {
  admitRevocationList,
  readPolicyClaims,
  signedType,
  verifyPolicy,
  verifySite,
} from '../../policy-schema/index.js';
import { follow, publish, verifyObject } from '../../token/fleet/index.js';
import { until } from './process.js';

export function workstation(owner, bank, directory, users = ['teller']) {
  const state = {
    trust: { ...bank.trust },
    serials: new Map<string, number>(),
    offers: 0,
    looks: 0,
    problems: [] as string[],
  };
  const follower = follow(
    { poll: 0.05, ...directory },
    {
      async onObject(bytes) {
        const { trust, serials } = state;
        const type = signedType(bytes);
        state.offers++;
        if (type === 'site') trust.site = verifySite(bytes, trust.root, trust.site.serial);
        else if (type === 'revocations') trust.revocations = admitRevocationList(bytes, trust);
        else {
          const { user } = readPolicyClaims(bytes);
          serials.set(user, verifyPolicy(bytes, trust, { highestSerial: serials.get(user) }).serial);
        }
      },
      onCurrent: () => state.looks++,
      onProblem: (text) => state.problems.push(text),
    },
  );
  follower.watch(users);
  owner.teardown(() => follower.close());
  return Object.assign(state, {
    follower,
    /** Waits for that many more polls that find a server current. */
    async current(more = 2) {
      const goal = state.looks + more;
      return until('the directory to be current', () => state.looks >= goal);
    },
    /** Waits for a line of the log, and forgets it and those before it. */
    async problem(pattern: RegExp) {
      await until(`a problem like ${pattern}`, () => state.problems.some((text) => pattern.test(text))).catch(
        (error) => {
          throw new Error(`${error.message} among ${state.problems.join('; ')}`);
        },
      );
      return state.problems.splice(0, state.problems.findIndex((text) => pattern.test(text)) + 1).at(-1);
    },
    revoked: () => state.trust.revocations.flatMap(({ policies }) => policies.map(({ user }) => user)).sort(),
  });
}

export async function put(store, bank, ...objects) {
  const verified = (await Promise.all(objects)).map((bytes) => verifyObject(bytes, bank.trust));
  return (await publish(store, verified, bank.trust)).map(({ outcome }) => outcome);
}

export const revoking = (bank, serial, users, by?) =>
  bank.revocations({ serial, policies: users.map((user) => ({ user, serial: 1 })) }, by);
