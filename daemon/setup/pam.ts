/** PAM is changed only through pam-auth-update, and what that did is read back. */
import { SetupError, type System } from './system.js';

const PROFILE = 'pulse';
const COMMON_AUTH = '/etc/pam.d/common-auth';

/** The modules that a file's lines name, in order. */
function modulesIn(text = ''): string[] {
  return text.replace(/#.*/g, '').match(/\bpam_\w+(?=\.so\b)/g) ?? [];
}

export function authModules(system: System): string[] {
  return modulesIn(system.read(COMMON_AUTH));
}

export function isPamEnabled(system: System): boolean {
  return authModules(system).includes('pam_pulse');
}

/** Whether pam-auth-update still manages the common-* files, which it stops doing once its markers are removed. */
export function isManaged(system: System): boolean {
  return (
    system.has('/usr/sbin/pam-auth-update') && /^# end of pam-auth-update config/m.test(system.read(COMMON_AUTH) ?? '')
  );
}

export function enablePam(system: System): void {
  const before = authModules(system);
  system.require('pam-auth-update', '--package', '--enable', PROFILE);
  const after = authModules(system);
  if (!after.includes('pam_pulse')) {
    throw new SetupError('pam', 'pam-auth-update left PAM alone, because /etc/pam.d/common-* were edited by hand', {
      hint: 'Move the edits outside the block that it manages, or run pam-auth-update --force, which discards them.',
    });
  }
  const lost = before.find((name) => !after.includes(name));
  if (lost) throw new SetupError('pam', `pam-auth-update dropped ${lost} from ${COMMON_AUTH}, which root may need`);
}

/** Whether a file in /etc/pam.d is a copy that an editor or a package left there. */
export const isBackup = (name: string): boolean => /\.(pam-old|dpkg-\w+|bak|orig)$|~$/.test(name);

function filesNamingModule(system: System): string[] {
  return system
    .list('/etc/pam.d')
    .filter((name) => !isBackup(name))
    .filter((name) => modulesIn(system.read(`/etc/pam.d/${name}`)).includes('pam_pulse'));
}

function refuseManualEdits(files: readonly string[]): void {
  if (files.length === 0) return;
  const paths = files.map((name) => `/etc/pam.d/${name}`).join(', ');
  throw new SetupError('pam', `pam_pulse.so is still named in ${paths}, which was edited by hand`, {
    hint: 'Remove those lines, and the pam_succeed_if line that follows the auth one. Then try again.',
  });
}

/** Throws if any service would still name the module: deleting it then would shut out everyone but root. */
export function disablePam(system: System): void {
  const files = filesNamingModule(system);
  refuseManualEdits(files.filter((name) => !name.startsWith('common-')));
  if (files.length > 0) system.require('pam-auth-update', '--package', '--remove', PROFILE);
  refuseManualEdits(filesNamingModule(system));
}
