// An X server, and the windows on it.
import { named } from '../../support/denials.js';
import { asUser, run, sh, start, until } from '../../support/guest.js';

/** The titles of Evince's window when it shows no document. */
export const EMPTY_VIEWER = 'Document Viewer|Recent Documents';

/** Gives the user an X server until the test ends. The services of the user's session find it too. */
export async function withDisplay(t, user: string) {
  await sh('mkdir -p -m 1777 /tmp/.X11-unix');
  const server = start(asUser(user, 'exec Xvfb -displayfd 1 -noreset -screen 0 1024x768x24 -extension GLX'));
  process.env.DISPLAY = `:${(await server.expect(/^\d+$/m))[0]}`;
  const manager = start(asUser(user, ['openbox', '--startup', 'echo managing']));
  t.teardown(async () => {
    delete process.env.DISPLAY;
    for (const each of [manager, server]) await (each.child.kill(), each.result);
  });
  await manager.expect(/managing/);
  await sh(asUser(user, 'dbus-update-activation-environment --systemd DISPLAY'));
}

/** Waits for a window whose title matches, and gives its id and whole title. */
export async function windowCalled(pattern: string) {
  const search = ['xdotool', 'search', '--onlyvisible', '--name', pattern];
  const id = await until(
    `a window called ${pattern}`,
    async () => (await run(search)).stdout.split('\n')[0],
    150,
  ).catch(async (error) => {
    await run(`import -window root /lab/out/no-window-${Date.now()}.png`);
    throw error;
  });
  return { id, title: await sh(['xdotool', 'getwindowname', id]) };
}

export async function press(window: { id: string }, ...keys: string[]) {
  await sh(['xdotool', 'windowactivate', '--sync', window.id, 'key', ...keys]);
}

/** A task that runs a program until it shows a window of this title, and then closes that as a person would. */
export function inWindow(user: string, command: string, title: string) {
  return named(command, async () => {
    const program = start(asUser(user, command), { seconds: 600 });
    const window = await windowCalled(title).catch((error) => {
      program.child.kill();
      throw new Error(`${error.message}: ${program.output.stderr}`);
    });
    await press(window, 'alt+F4');
    return { ...(await program.result), title: window.title };
  });
}
