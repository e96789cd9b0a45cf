/** Which fingers an enrolment adds, and which it removes. Any finger on a token opens any key on it. */
import { counted, UsageError } from '../../common/index.js';
import { hasCode, type Token, TokenError, type TokenInfo } from '../device/index.js';
import { DeskError } from './errors.js';
import type { DeskUi } from './ui.js';

export function fingersToEnrol(
  ui: DeskUi,
  { sensor }: TokenInfo,
  wanted: number | undefined,
  changesHands = false,
): number {
  const losesAll = changesHands && sensor?.enrolled === true;
  if (losesAll && !sensor.canEnrol) {
    const hint = "Reset it with the maker's tool, and enrol the new holder's fingers with that.";
    throw new DeskError('no-sensor', "the last holder's fingers cannot be removed from this token from here", hint);
  }
  if (losesAll && wanted === 0) throw new UsageError("the last holder's fingers go, so the new holder needs one");
  const fingers = wanted ?? (sensor && (losesAll || !sensor.enrolled) ? 1 : 0);
  if (fingers > 0 && !sensor?.canEnrol) {
    const hint = sensor && "Enrol fingers with the maker's own tool first.";
    throw new DeskError('no-sensor', `${counted(fingers, 'finger')} cannot be enrolled on this token from here`, hint);
  }
  if (fingers === 0 && sensor?.enrolled === false) throw new TokenError('no-finger');
  if (losesAll) ui.note("The last holder's fingers will be removed. If they know the PIN, change that too.");
  else if (sensor?.enrolled) {
    ui.note("Fingers already on this token stay valid. If any is someone else's, reset the token first.");
  }
  return fingers;
}

interface FormerFingers {
  remove(): Promise<void>;
  /** Runs `enrol`. If the sensor is full, it removes these fingers early and runs it again. */
  makingRoom<T>(enrol: () => Promise<T>): Promise<T>;
}

/** The fingers that the token has now, or none unless they are `toGo`. They stay as long as they can, in case of failure. */
export async function formerFingers(ui: DeskUi, token: Token, pin: string, toGo: boolean): Promise<FormerFingers> {
  const how = { signal: ui.signal, pin };
  const left = toGo ? await token.listFingers(how) : [];
  async function remove(): Promise<void> {
    const ids = left.splice(0);
    for (const id of ids) await token.removeFinger(id, how);
    if (ids.length > 0) ui.note(`Removed ${counted(ids.length, 'finger')} of the last holder's`);
  }
  return {
    remove,
    makingRoom: (enrol) =>
      enrol().catch(async (error: unknown) => {
        if (!hasCode(error, 'full') || left.length === 0) throw error;
        await remove();
        return enrol();
      }),
  };
}
