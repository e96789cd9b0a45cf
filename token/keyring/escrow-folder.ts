/** Where a workstation keeps its escrows: a folder for each user, with a file for each token that they have used. */
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { errnoOf, messageOf, PulseError } from '../../common/index.js';

const SUFFIX = '.escrow';

/** The name is hashed, because a user name may be too long for a file name. */
function folderOf(state: string, user: string): string {
  return join(state, 'keyrings', createHash('sha256').update(user).digest('hex'));
}

/** `state` is the token service's folder, and `token` the id of the token's key. */
export const escrowFile = (state: string, user: string, token: string): string =>
  join(folderOf(state, user), token + SUFFIX);

/** The user's escrows as they are stored, one to a line. */
export function storedEscrows(state: string, user: string): string[] {
  const folder = folderOf(state, user);
  try {
    const files = readdirSync(folder).filter((name) => name.endsWith(SUFFIX));
    return files.map((name) => readFileSync(join(folder, name), 'utf8').trimEnd());
  } catch (error) {
    if (errnoOf(error) === 'ENOENT') return [];
    const hint = errnoOf(error) === 'EACCES' ? 'Use sudo.' : undefined;
    throw new PulseError('file', `the escrows cannot be read: ${messageOf(error)}`, { hint });
  }
}
