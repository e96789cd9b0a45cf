import { ProtocolError } from '../client/index.js';
import type { People } from '../rules/people.js';

/** The uid that a request is about. Undefined means everyone, which only root may ask about. */
export async function subjectOf(
  user: string | undefined,
  caller: number,
  people: Pick<People, 'find' | 'get'>,
): Promise<number | undefined> {
  if (caller === 0) return user === undefined ? undefined : (await people.find(user)).uid;
  if (user === undefined || user === String(caller) || user === people.get(caller).user) return caller;
  throw new ProtocolError('forbidden', 'only root may ask about another user');
}
