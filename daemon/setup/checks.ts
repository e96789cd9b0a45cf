/** What logins depend on, beyond the kernel. Nothing here changes anything. */
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { errnoOf, messageOf, PATHS } from '../../common/index.js';
import { type Handover, rootId, toPublicKey, type SiteDocument } from '../../policy-schema/index.js';
import { usableSite } from '../rules/site.js';
import { failed, ok, warning, type CheckResult } from './finding.js';
import { isGoverned } from './governed.js';
import { PAM_MODULE, UNITS } from './layout.js';
import { authModules, isManaged } from './pam.js';
import { admitsFirst } from './pam-services.js';
import type { System } from './system.js';

export const ROOT_KEY = `${PATHS.config}/root.pem`;
export const SITE = `${PATHS.config}/site.signed`;

const CLOCK_SLACK_MS = 5 * 60_000;
const RUN_SETUP = 'pulsectl setup';

export interface SiteFiles {
  readonly rootKey: string;
  readonly site: string;
}

export function checkSite(files: SiteFiles): {
  result: CheckResult;
  site?: SiteDocument;
  handovers?: readonly Handover[];
} {
  const fix = 'Get both files from a security officer, then run pulsectl setup --root-key FILE --site FILE.';
  let file = files.rootKey;
  try {
    const root = toPublicKey(readFileSync(file, 'utf8'));
    file = files.site;
    const { site, handovers } = usableSite(readFileSync(file), root);
    const signer = `root ${handovers.length > 0 ? '' : 'key '}${rootId({ root, handovers })}`;
    return { site, handovers, result: ok(`${site.organisation}, serial ${site.serial}, signed by ${signer}`) };
  } catch (error) {
    const detail = errnoOf(error) === 'ENOENT' ? `there is no ${file}` : `${file} is refused: ${messageOf(error)}`;
    return { result: failed(detail, fix) };
  }
}

/** Someone must be able to become root without a token. */
export function checkRecovery(system: System, site?: SiteDocument): CheckResult {
  const shadow = system.read('/etc/shadow');
  if (shadow === undefined) return warning('only root can check this', 'Run pulsectl doctor as root.');
  const hasPassword = (user: string): boolean => shadow.split('\n').some((line) => line.startsWith(`${user}:$`));
  if (hasPassword('root')) return ok('root has a password, and never needs a token');

  const administrator = [...(system.read('/etc/group') ?? '').matchAll(/^(?:sudo|admin|wheel):.*:(.+)$/gm)]
    .flatMap(([, members = '']) => members.split(','))
    .find((user) => hasPassword(user) && !isGoverned(system, site, user));
  if (administrator) return ok(`${administrator} has a password and sudo, and needs no token`);
  return failed('root has no password, and no administrator can log in without a token', 'passwd root');
}

export function checkClock(system: System, now = Date.now()): CheckResult {
  const fix = 'apt install systemd-timesyncd && timedatectl set-ntp true';
  const written = [SITE, ...system.list(PATHS.state).map((name) => join(PATHS.state, name))].map(
    (path) => statSync(system.path(path), { throwIfNoEntry: false })?.mtimeMs ?? 0,
  );
  const latest = Math.max(...written);
  if (latest > now + CLOCK_SLACK_MS) {
    const [shown, seen] = [now, latest].map((time) => new Date(time).toISOString().slice(0, 16));
    return failed(`it reads ${shown} UTC, but this workstation has already seen ${seen}`, fix);
  }
  return system.run('timedatectl', 'show', '--value', '--property=NTPSynchronized').stdout.trim() === 'yes'
    ? ok('synchronised')
    : warning('not synchronised, and expiry dates and time windows go by it', fix);
}

/** Why this Node cannot load an add-on, if it cannot. A broken one may crash, so it is tried in another process. */
function loadFailure(system: System, tree: string, addon: string): string | undefined {
  const script = `try { require('module').createRequire(process.argv[1])(process.argv[2]) }
    catch (error) { console.log(error.message.split('\\n')[0]); process.exit(1) }`;
  const outcome = system.run(process.execPath, '-e', script, join(tree, 'package.json'), addon);
  return outcome.ok ? undefined : outcome.stdout.trim() || 'it crashes';
}

export const NATIVE_PARTS = ['build/kernel/pulsek.bpf.o', 'build/kernel/pulsek.node', 'build/pam/pam_pulse.so'];

export function checkNative(system: System, tree: string): CheckResult {
  const missing = NATIVE_PARTS.find((part) => !system.has(join(tree, part)));
  if (missing) {
    return failed(
      `${missing} is not built`,
      `apt install make g++ clang llvm libbpf-dev libpam0g-dev libkrb5-dev && ${RUN_SETUP}`,
    );
  }
  for (const addon of ['./build/kernel/pulsek.node', 'node-hid', 'usb']) {
    const failure = loadFailure(system, tree, addon);
    const fix = 'apt install libbpf1 libudev1 libusb-1.0-0; if that is not enough, install PULSE again.';
    if (failure) return failed(`${addon} does not load: ${failure}`, fix);
  }
  return ok(`Node ${process.versions.node} loads the add-ons`);
}

export function checkPcscd(system: System, tree: string): CheckResult {
  const running = system.has('/run/pcscd/pcscd.comm');
  if (!running) return ok('not running, so smartcards are reached directly over USB');
  if (!system.has('/etc/libccid_Info.plist')) return warning('it has no driver for USB tokens', 'apt install libccid');
  const failure = loadFailure(system, tree, 'pcsclite') ?? loadFailure(system, tree, './build/device/winscard.node');
  if (!failure) return ok('smartcards are reached through it');
  return warning(
    `it holds the smartcards, but a PC/SC add-on does not load: ${failure}`,
    'apt install g++ libpcsclite-dev and install PULSE again, or systemctl mask --now pcscd.socket pcscd.',
  );
}

/** Before setup: whether the profile can be added. */
export function checkPamIsManaged(system: System): CheckResult {
  if (isManaged(system)) return ok('pam-auth-update manages the common files');
  return failed(
    'pam-auth-update does not manage /etc/pam.d/common-auth',
    'Run pam-auth-update --force, which discards local edits. Only Debian and its derivatives have it.',
  );
}

export function checkPam(system: System): CheckResult {
  const modules = authModules(system);
  if (!modules.includes('pam_pulse')) return failed('logins do not ask for a token', RUN_SETUP);
  if (!system.has(PAM_MODULE))
    return failed(`${PAM_MODULE} is missing, so only root can log in`, 'Install PULSE again.');
  const earlier = admitsFirst(modules);
  if (!earlier) return ok('pam_pulse.so comes first in common-auth');
  return warning(
    `${earlier} comes before pam_pulse.so and may admit someone without a token`,
    'pam-auth-update --force',
  );
}

export function checkSystemd(system: System): CheckResult {
  return system.booted
    ? ok('systemd is running')
    : failed('systemd is not running', 'Run setup on the booted workstation.');
}

export function checkServices(system: System): CheckResult {
  for (const unit of UNITS) {
    if (!system.run('systemctl', 'is-enabled', unit).ok) return failed(`${unit} does not start at boot`, RUN_SETUP);
    if (!system.run('systemctl', 'is-active', unit).ok) {
      return failed(`${unit} is not running`, `Read journalctl -u ${unit}, then systemctl restart ${unit}.`);
    }
  }
  return ok('pulsed and pulse-token are running, and start at boot');
}
