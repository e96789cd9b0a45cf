// One person's GNOME session, as the test sees it from outside.
import { asUser, run, sh, until } from '../../support/guest.js';

const KEYRING = ['org.freedesktop.secrets', '/org/freedesktop/secrets/collection/login'];

export async function desktopOf(user: string) {
  const uid = await sh(['id', '-u', user]);
  const id = await until(`a session of ${user}`, () => sh(`loginctl show-user ${user} -p Display --value`), 240);
  const env = { XDG_RUNTIME_DIR: `/run/user/${uid}`, DBUS_SESSION_BUS_ADDRESS: `unix:path=/run/user/${uid}/bus` };
  const inside = (command: string) => sh(asUser(user, command), { env });
  const hint = async () => (await sh(`loginctl show-session ${id} -p LockedHint --value`)) === 'yes';
  return {
    id,
    sh: inside,
    run: (command: string | string[]) => run(asUser(user, command), { env }),
    isLocked: hint,
    locks: () => until(`the screen of ${user} to lock`, hint, 240),
    unlocks: () => until(`the screen of ${user} to unlock`, async () => !(await hint())),
    /** Resolves once the session's own `pulsectl ask --desktop` is connected. */
    listens: () => until('the desktop plug-in', () => sh(`journalctl -q _UID=${uid} --grep '^listening$'`), 600),
    /** The lab keeps the portal off until it is needed, since it is slow to start under emulation. */
    async startPortal() {
      const units = 'xdg-desktop-portal-gnome.service xdg-desktop-portal.service';
      await sh(`systemctl --quiet --global unmask ${units}`);
      await inside(`systemctl --user daemon-reload && systemctl --user set-environment GSK_RENDERER=cairo &&
        for unit in xdg-permission-store ${units}; do systemctl --user start $unit; done`);
    },
    keyringIsLocked: async () =>
      (await inside(`busctl --user get-property ${KEYRING.join(' ')} org.freedesktop.Secret.Collection Locked`)) ===
      'b true',
    lockKeyring: () =>
      inside(
        `busctl --user call ${KEYRING[0]} /org/freedesktop/secrets org.freedesktop.Secret.Service Lock ao 1 ${KEYRING[1]}`,
      ),
  };
}
