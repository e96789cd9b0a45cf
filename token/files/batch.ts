/** Importing many signed files at once, as from `outbox/*`. A file that is refused must not hold up a revocation. */
import { counted, PulseError } from '../../common/index.js';
import { byAdmissionOrder, readRevocationList, type RevocationList, signedType } from '../../policy-schema/index.js';
import { readSigned } from './io.js';

/** These errors would recur for every file, so they end the batch. */
const FATAL = ['no-desk', 'forbidden', 'unavailable'];

interface Ranked {
  readonly rank: number;
  readonly list?: RevocationList;
}

/** Site files come first and revocation lists second, because the other objects are verified against them. */
function ranked(object: Uint8Array): Ranked {
  const type = signedType(object);
  if (type === 'revocations') return { rank: 1, list: readRevocationList(object) };
  return { rank: type === 'site' ? 0 : 2 };
}

const inOrder = (a: Ranked, b: Ranked): number =>
  a.list && b.list ? byAdmissionOrder(a.list, b.list) : a.rank - b.rank;

/** Passes every file to `take`. If any is refused, the last refusal is thrown at the end and the others go to `say`. */
export async function takeAll<T>(
  files: readonly string[],
  take: (object: Buffer) => Promise<T> | T,
  say: (line: string) => void,
): Promise<{ file: string; result: T }[]> {
  const refusals: PulseError[] = [];
  function refuse(file: string, error: unknown): void {
    if (!(error instanceof PulseError) || FATAL.includes(error.code)) throw error;
    const message = error.message.includes(file) ? error.message : `${file}: ${error.message}`;
    refusals.push(new PulseError(error.code, message, { hint: error.hint }));
  }

  const objects = [];
  for (const file of files) {
    try {
      const object = readSigned(file);
      objects.push({ file, object, ...ranked(object) });
    } catch (error) {
      refuse(file, error);
    }
  }
  const taken = [];
  for (const { file, object } of objects.sort(inOrder)) {
    try {
      taken.push({ file, result: await take(object) });
    } catch (error) {
      refuse(file, error);
    }
  }

  const last = refusals.pop();
  if (!last) return taken;
  if (taken.length > 0) say(`Took ${taken.length} of ${counted(files.length, 'file')}`);
  for (const { message } of refusals) say(message);
  throw last;
}
