import { asUser, runAs, sh, start, stayLoggedIn } from '../../support/guest.js';

/** The manager's policy asks before this is read. */
export const staffFile = '/srv/hr/staff.txt';

export async function logIn(t, user) {
  // A user manager takes the emulator many seconds to start, and nothing here needs one.
  await sh('systemctl mask user@.service');
  await stayLoggedIn(t, user);
}

export const shAs = (user, command, options?) => sh(asUser(user, command), options);

/** Starts a command that the test ends, if it has not ended by itself. */
export function startAs(t, user, command, options?) {
  const started = start(asUser(user, command), options);
  t.teardown(async () => {
    started.child.kill();
    await started.result;
  });
  return started;
}

export async function canRead(user, path, program = 'cat') {
  const { status, stderr } = await runAs(user, [program, path]);
  if (status !== 0 && !stderr.includes('Permission denied')) throw new Error(stderr);
  return status === 0;
}
