import { asUser, sh, start } from '../support/guest.js';

const program = '/lab/src/build/soak/knock';

function parse(output: string) {
  const rows = [...output.matchAll(/^(\S+) (\d+) (\d+)$/gm)].map(([, target, yes, no]) => [target, +yes, +no] as const);
  return {
    attempts: rows.reduce((sum, [, allowed, refused]) => sum + allowed + refused, 0),
    verdicts: Object.fromEntries(
      rows.map(([target, allowed, refused]) => [target, allowed && refused ? 'both' : allowed ? 'allow' : 'deny']),
    ),
  };
}

/** Tries each address or path once, as that user. */
export const knock = async (user: string, ...targets: string[]) =>
  parse(await sh(asUser(user, [program, ...targets]))).verdicts;

/** Tries them again and again, until the returned function is called. */
export async function keepKnocking(user: string, pauseMs: number, targets: string[]) {
  const knocker = start(asUser(user, [program, '-r', `${pauseMs * 1000}`, ...targets]));
  await knocker.expect(/ready/);
  return async () => {
    knocker.child.stdin.end();
    const { status, stdout, stderr } = await knocker.result;
    if (status !== 0) throw new Error(`knock failed: ${stderr}`);
    return parse(stdout);
  };
}
