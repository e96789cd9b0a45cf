/** A queue's list of users, written the way that cupsd reads it (`check_quotas` in its scheduler/ipp.c). */
import { isDeepStrictEqual } from 'node:util';
import { POLICY } from './configuration.js';
import type { QueueAccess } from './cups.js';

const LONGEST_NAME_BYTES = 32;
/** It matches no user, since cupsd cuts every user's name at its "@". */
const NOBODY = 'nobody@pulsed';

export const OPEN: QueueAccess = { policy: 'default', list: 'deny', users: [] };

/** Refuses everyone, under any policy and whatever name they give. */
export function closedToAll({ policy }: QueueAccess): QueueAccess {
  return { policy, list: 'allow', users: [NOBODY] };
}

/** The name that cupsd looks for in the list when this user prints. */
function listedName(user: string): string {
  const [bare = ''] = user.split('@');
  const name = Buffer.from(bare).subarray(0, LONGEST_NAME_BYTES).toString();
  if (name === '' || !bare.startsWith(name)) throw new Error(`CUPS cannot be told to refuse the user "${user}"`);
  return name;
}

/** Refuses these users, and all whom the queue's administrator had refused. */
export function restricted(original: QueueAccess, refused: readonly string[]): QueueAccess {
  const names = refused.map(listedName);
  if (original.list === 'deny' || original.users.length === 0) {
    const users = [...new Set([...original.users, ...names])];
    // On its own, "none" would clear the list.
    return { policy: POLICY, list: 'deny', users: users.join() === 'none' ? [...users, NOBODY] : users };
  }
  const folded = new Set(names.map((name) => name.toLowerCase()));
  // A group may have a refused user in it, and a list cannot make exceptions.
  const users = original.users.filter((user) =>
    user.startsWith('@') ? folded.size === 0 : !folded.has(user.toLowerCase()),
  );
  return {
    policy: POLICY,
    list: 'allow',
    users: users.length === 0 || users.join() === 'all' ? [...users, NOBODY] : users,
  };
}

export function isSameAccess(a: QueueAccess, b: QueueAccess): boolean {
  const facts = ({ policy, list, users }: QueueAccess): unknown[] => [policy, users.length > 0 && list, new Set(users)];
  return isDeepStrictEqual(facts(a), facts(b));
}
