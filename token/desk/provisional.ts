/** What an enrolment or a self-test puts on a token before it is sure to keep it, and taking that off again. */
import { counted } from '../../common/index.js';
import type { KeyRequest, Token } from '../device/index.js';
import { atSensor, type DeskUi } from './ui.js';

/** Returns the finger's id on the token. */
export function enrolFinger(
  ui: DeskUi,
  token: Token,
  user: string,
  pin: string,
  purpose = 'with the finger to enrol',
): Promise<Uint8Array> {
  return token.enrolFinger({ ...atSensor(ui, user, purpose, token.device), pin });
}

/** Takes the provisional key and the new fingers off the token, even after Ctrl-C. Says whether all of them went. */
export async function undo(ui: DeskUi, token: Token, request: KeyRequest, fingers: Uint8Array[]): Promise<boolean> {
  const succeeds = (step: Promise<void>): Promise<boolean> =>
    step.then(
      () => true,
      () => false,
    );
  const keyHasGone = await succeeds(token.discardKey({ ...request, signal: undefined }));
  let fingersLeft = 0;
  for (const id of fingers) if (!(await succeeds(token.removeFinger(id, { pin: request.pin })))) fingersLeft++;
  if (fingersLeft > 0) ui.note(`The token keeps ${counted(fingersLeft, 'finger')} from this attempt.`);
  return keyHasGone && fingersLeft === 0;
}
