/** The one setting of GDM's greeter that PULSE needs changed while it is on. */
import { rmSync } from 'node:fs';
import { writeDurably } from '../../common/index.js';
import type { System } from './system.js';

const FOLDER = '/usr/share/gdm/dconf';
/** Before 90-debian-settings, so that /etc/gdm3/greeter.dconf-defaults has the last word. */
const FILE = `${FOLDER}/80-pulse`;
const SETTINGS = `# Written by pulsectl setup, and removed by pulsectl setup --undo.
# The greeter would take a PIV token for a smartcard, and turn to gdm-smartcard, which does not ask PULSE.
[org/gnome/login-screen]
enable-smartcard-authentication=false
`;

export const hasGreeter = (system: System): boolean => system.has(FOLDER);

export const isGreeterAdapted = (system: System): boolean => system.read(FILE) === SETTINGS;

/** GDM compiles its settings whenever it starts or reloads. A reload ends no session. */
function reload(system: System): void {
  if (system.run('systemctl', 'is-active', 'gdm').ok) system.run('systemctl', 'reload', 'gdm');
}

export function adaptGreeter(system: System): void {
  if (!hasGreeter(system) || isGreeterAdapted(system)) return;
  writeDurably(system.path(FILE), SETTINGS, { mode: 0o644 });
  reload(system);
}

export function restoreGreeter(system: System): void {
  if (!system.has(FILE)) return;
  rmSync(system.path(FILE));
  reload(system);
}
