// What every holder of a token goes through, whichever token it is.
import { curl, login, openSession, refused, runAs } from '../../support/guest.js';
import { cutOff, reaches, unlock } from './support.js';

export interface Holder {
  user: string;
  /** Hosts that their policy opens and closes. */
  allowed: string;
  denied: string;
  /** Set if the token has no sensor. */
  pin?: string;
  plug(fingers: string): Promise<unknown>;
  unplug(): Promise<unknown>;
}

/** A wrong finger or PIN, a login, removal, unlocking and logging out. */
export async function logsInAndOut(t, { user, allowed, denied, pin, plug, unplug }: Holder) {
  await plug(`stranger,${user}`);
  const wrong = await login(user, 'echo inside', { env: { LAB_SECRET: '97531086' } });
  t.has(wrong, { status: refused, stdout: '' });
  t.match(wrong.stderr, pin ? /The PIN is wrong, \d tries left/ : /Touch the sensor\nNo match, 2 tries left/);
  t.notMatch(wrong.stderr, /Password/, 'with no fall-through to a password');
  t.equal(await reaches(user, allowed), false);

  const session = await openSession(user, { env: pin && { LAB_SECRET: pin } });
  t.equal(await reaches(user, allowed), true);
  t.equal((await runAs(user, curl(denied))).status, 7);
  await unplug();
  await cutOff(user, allowed);

  await plug(user);
  t.equal(await reaches(user, allowed), false, 'plugging it in again restores nothing');
  t.equal((await unlock(user, user, { input: pin && `${pin}\n` })).status, 0);
  t.equal(await reaches(user, allowed), true, 'unlocking does');
  await session.logout();
  t.equal(await reaches(user, allowed), false, 'until the last logout');
  await unplug();
}
