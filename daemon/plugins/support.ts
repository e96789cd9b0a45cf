/** What the bundled plug-ins have in common. */
import { basename, dirname } from 'node:path';
import { printable, tell } from '../../common/index.js';
import { actionOf, describeAction } from '../../policy-schema/index.js';
import { type Attempt, type Client, connect, type ConnectOptions } from '../client/index.js';

const LONGEST_PHRASE = 240;

/** Connects for as long as `work` takes. */
export async function withClient<T>(options: ConnectOptions, work: (client: Client) => Promise<T>): Promise<T> {
  const client = await connect(options);
  client.on('warning', (error) => tell(error.message));
  try {
    return await work(client);
  } finally {
    client.close();
  }
}

/** Drops each path that lies beneath another. */
export function outermost(paths: readonly string[]): string[] {
  const all = new Set(paths);
  const isCovered = (path: string): boolean => path !== '/' && (all.has(dirname(path)) || isCovered(dirname(path)));
  return [...all].filter((path) => !isCovered(path));
}

/** "read /srv/hr/staff.txt (hr-share)". */
export function attemptInWords({
  attempt,
  resource,
  lookUp,
}: {
  attempt: Attempt;
  resource?: string;
  lookUp?: string;
}): string {
  if (lookUp !== undefined) return shortened(`look up ${printable(lookUp)}`);
  return shortened(describeAction(actionOf(attempt))) + (resource === undefined ? '' : ` (${printable(resource)})`);
}

/** Shows the whole path, since anyone can give a file a trusted program's name. */
export function programInWords(program: string | undefined): string {
  return program === undefined ? 'A program with no name' : shortened(printable(program));
}

export function programName(program: string | undefined): string {
  return program === undefined ? 'a program' : shortened(printable(basename(program)), 32);
}

/** Keeps both ends, so that a padded name cannot push the rest of a question out of sight. */
function shortened(text: string, longest = LONGEST_PHRASE): string {
  const characters = [...text];
  if (characters.length <= longest) return text;
  return [...characters.slice(0, longest / 2), '…', ...characters.slice(-longest / 2)].join('');
}
