// What the chosen parts run under each setting.
import { start } from '../support/guest.js';
import { callsProgram, costs, operations, type Costs } from './meter.js';
import { programCosts, programs } from './programs.js';
import { makeFilesForCalls, makeTrees, mountHomes } from './stage.js';

const parts = process.argv[2].split(',');
export const wanted = (part: string) => parts.includes(part);

/** A profile is of the parts that are named beside it, or else of both. */
const profileAlone = wanted('profile') && !['programs', 'calls', 'large'].some(wanted);
const withPrograms = wanted('programs') || profileAlone;
export const withCalls = wanted('calls') || wanted('large') || profileAlone;

const names = [...(withPrograms ? Object.keys(programs) : []), ...(withCalls ? operations : [])];
export const chosen = (among = names) => among.filter((name) => names.includes(name));

/** Returns how to clear it. */
export async function setStage() {
  if (names.length > 0) await mountHomes();
  if (withPrograms) await makeTrees();
  if (!withCalls) return () => {};
  makeFilesForCalls();
  const sink = start([callsProgram, 'sink']);
  await sink.expect(/ready/);
  return () => sink.child.kill();
}

/** The teller's costs as things stand, for those of these programs and operations that were chosen. */
export async function workload(among = names, wrapper: string[] = []): Promise<Costs> {
  const whole = chosen(among).filter((name) => name in programs);
  const calls = chosen(among).filter((name) => !(name in programs));
  return {
    ...(whole.length > 0 && (await programCosts(whole, wrapper))),
    ...(calls.length > 0 && (await costs('teller', calls, { wrapper }))),
  };
}
