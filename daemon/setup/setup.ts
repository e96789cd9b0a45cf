/**
 * Switches a workstation on and off. PAM is changed last and restored first, so that it never depends on a service that
 * is not running.
 */
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { messageOf, PATHS, tell, writeDurably } from '../../common/index.js';
import { hasLaterRoot, type PublicKey, type SiteDocument, toPublicKey } from '../../policy-schema/index.js';
import { BUS_POLICY_FILE } from '../names/bus-policy-file.js';
import * as checks from './checks.js';
import { checkAutologin } from './desktop-checks.js';
import { checkEnforcement } from './doctor.js';
import { installFiles, isPackaged, removeFiles } from './files.js';
import { failed, findings, formatFindings, type Finding, type CheckResult } from './finding.js';
import { adaptGreeter, restoreGreeter } from './greeter.js';
import { checkKernel, checkLsm } from './kernel-checks.js';
import { FAILSAFE, INSTALL_DIR, UNITS } from './layout.js';
import { installModule, removeModule } from './module.js';
import { disablePam, enablePam, isPamEnabled } from './pam.js';
import { lastLines, SetupError, type System } from './system.js';

export interface SetupOptions extends Partial<checks.SiteFiles> {
  readonly replaceRootKey?: boolean;
}

const NEEDED_TO_START = ['kernel', 'lsm', 'native', 'site'];

function siteFiles(system: System, { rootKey, site }: SetupOptions): checks.SiteFiles {
  return { rootKey: rootKey ?? system.path(checks.ROOT_KEY), site: site ?? system.path(checks.SITE) };
}

/** Checks that a verified site may replace the installed one. Undefined if it may. */
function checkReplacement(system: System, options: SetupOptions, site: SiteDocument): CheckResult | undefined {
  const installed = siteFiles(system, {});
  const pinned = keyIn(installed.rootKey);
  if (pinned !== undefined && pinned !== keyIn(siteFiles(system, options).rootKey)) {
    const fix = 'Add --replace-root-key. Every token issued under the old key stops working.';
    return options.replaceRootKey ? undefined : failed('another root key is pinned here', fix);
  }
  const { site: seen, handovers } = checks.checkSite(installed);
  try {
    if (hasLaterRoot(checks.checkSite(siteFiles(system, options)).handovers ?? [], handovers)) return undefined;
  } catch (error) {
    return failed(messageOf(error), 'Get the current site file.');
  }
  if (!seen || site.serial > seen.serial || isDeepStrictEqual(site, seen)) return undefined;
  return site.serial < seen.serial
    ? failed(`serial ${site.serial} is older than the installed ${seen.serial}`, 'Get the current site file.')
    : failed(`another site file with serial ${seen.serial} is installed`, 'Have it signed with a higher serial.');
}

/** Nothing if the file is missing, or holds no key. */
function keyIn(file: string): PublicKey | undefined {
  try {
    return toPublicKey(readFileSync(file, 'utf8'));
  } catch {
    return undefined;
  }
}

/** Everything that must hold before anything is changed. */
export function preflight(system: System, tree: string, options: SetupOptions): Finding[] {
  const { site, result } = checks.checkSite(siteFiles(system, options));
  const autologin = checkAutologin(system, site);
  return findings({
    kernel: checkKernel(system),
    lsm: checkLsm(system),
    systemd: checks.checkSystemd(system),
    native: checks.checkNative(system, tree),
    clock: checks.checkClock(system),
    site: (site && checkReplacement(system, options, site)) ?? result,
    recovery: checks.checkRecovery(system, site),
    pam: checks.checkPamIsManaged(system),
    ...(autologin && { autologin }),
  });
}

/** Builds the native parts if npm's install script did not. The checks that follow report a failure, with its fix. */
function buildNativeParts(system: System, tree: string): void {
  if (checks.NATIVE_PARTS.every((part) => existsSync(join(tree, part)))) return;
  tell('Building the native parts');
  for (const folder of ['kernel', 'token/pam', 'token/device/addon', 'token/kerberos/helper']) {
    const outcome = system.run('make', '-C', join(tree, folder), `NODE=${process.execPath}`);
    if (!outcome.ok) tell(`  ${lastLines(outcome)}`);
  }
}

/** Makes the system aware of files that are already in place. Starts nothing and leaves PAM alone. */
export function register(system: System): void {
  system.require('systemd-sysusers', 'pulse-token.conf');
  for (const release of installModule(system))
    tell(`pulsek.ko was not built for ${release}; pulsectl doctor says more.`);
  if (!system.booted) return;
  system.require('systemctl', 'daemon-reload');
  system.run('/lib/systemd/systemd-sysctl', '--prefix=/net/ipv4/ping_group_range');
  system.run('udevadm', 'control', '--reload');
  system.run('udevadm', 'trigger', '--subsystem-match=hidraw', '--subsystem-match=usb');
}

/**
 * Restarts the services one at a time. The pinned BPF programs keep enforcing meanwhile, and each service is back long
 * before a grant's lease runs out.
 */
function restartServices(system: System, verb: 'restart' | 'try-restart'): void {
  // pulse-token renews every lease when it starts. Restarting it first means that no lease has to outlast both
  // restarts.
  for (const unit of verb === 'try-restart' ? UNITS.toReversed() : UNITS) {
    if (system.run('systemctl', verb, unit).ok) continue;
    const log = system.run('journalctl', '--output=cat', '--lines=3', `_SYSTEMD_UNIT=${unit}`);
    throw new SetupError('command-failed', `${unit} did not start: ${lastLines(log)}`, {
      hint: `Read journalctl -u ${unit}.`,
    });
  }
}

/**
 * Restarts the services on a newly installed version. If that version fails a check that it needs in order to start,
 * restarting would lock people out, so the old services keep running.
 */
export function finishUpgrade(system: System, tree: string): void {
  if (!isPamEnabled(system)) return restartServices(system, 'try-restart');
  adaptGreeter(system);
  const faults = preflight(system, tree, {}).filter(({ status }) => status === 'failed');
  process.stderr.write(formatFindings(faults));
  const fatal = faults.filter(({ check }) => NEEDED_TO_START.includes(check)).map(({ check }) => check);
  if (fatal.length > 0) {
    throw new SetupError('not-ready', `the new version fails a check (${fatal.join(', ')}), so the old one runs on`, {
      hint: 'Mend that before the next boot, then run pulsectl setup. Root can always log in.',
    });
  }
  // If the kernel refused to load pulsek, systemd has stopped restarting pulsed. Start it, since this version may load.
  restartServices(system, system.run('systemctl', 'is-failed', 'pulsed').ok ? 'restart' : 'try-restart');
}

/** Returns the function that puts back what was there. */
function replaceFile(path: string, data: Buffer): () => void {
  const before = existsSync(path) ? readFileSync(path) : undefined;
  if (before?.equals(data)) return () => undefined;
  writeDurably(path, data, { mode: 0o644 });
  return () => (before ? writeDurably(path, before, { mode: 0o644 }) : rmSync(path));
}

export async function setUp(system: System, tree: string, options: SetupOptions): Promise<void> {
  const inPlace = tree === system.path(INSTALL_DIR);
  if (!inPlace && isPackaged(system)) {
    throw new SetupError('packaged', 'the Debian package is installed too', {
      hint: `Run ${INSTALL_DIR}/bin/pulsectl setup, or remove the package first.`,
    });
  }
  buildNativeParts(system, tree);
  const all = preflight(system, tree, options);
  process.stderr.write(formatFindings(all));
  if (all.some(({ status }) => status === 'failed'))
    throw new SetupError('not-ready', 'a check failed, so nothing was changed');

  const wasOn = isPamEnabled(system);
  const { rootKey, site } = siteFiles(system, options);
  const restorers: (() => void)[] = [];
  try {
    if (!inPlace) {
      tell(`Copying PULSE and Node to ${INSTALL_DIR}`);
      installFiles(system, tree);
    }
    tell('Building the kernel module, where it is not built yet');
    register(system);
    system.require('install', '-d', system.path(PATHS.config));
    restorers.push(replaceFile(system.path(checks.ROOT_KEY), readFileSync(rootKey)));
    restorers.push(replaceFile(system.path(checks.SITE), readFileSync(site)));

    tell('Starting the services');
    system.require('systemctl', 'enable', ...UNITS);
    restartServices(system, 'restart');
    const { status, detail } = await checkEnforcement();
    if (status === 'failed') throw new SetupError('not-ready', `the kernel is not enforcing: ${detail}`);
    if (status === 'warning') tell(`Warning: ${detail}`);

    tell('Adding PULSE to PAM');
    adaptGreeter(system);
    enablePam(system);
  } catch (error) {
    tell('Setup failed, and is putting things back');
    for (const restore of restorers) restore();
    if (wasOn) system.run('systemctl', 'restart', ...UNITS);
    else undo(system);
    throw error;
  }
  tell('PULSE is on. Keep this root shell open until someone has logged in with a token.');
}

/** Switches PULSE off. The site and the state are kept, so a later setup still knows every serial and revocation. */
export function undo(system: System): void {
  disablePam(system);
  restoreGreeter(system);
  system.run('systemctl', 'disable', ...UNITS);
  if (system.booted) {
    // A running pulsed also restores the print queues' access lists. Whether or not it answers, pulsek is detached
    // below.
    if (system.run('systemctl', 'is-active', 'pulsed').ok)
      system.run(system.path(`${INSTALL_DIR}/bin/pulsectl`), 'unload');
    system.run('systemctl', 'stop', ...UNITS, FAILSAFE);
    system.stopEnforcing();
    rmSync(system.path(`${PATHS.run}/enforcing`), { force: true });
  }
  rmSync(system.path(`/etc/${BUS_POLICY_FILE}`), { force: true });
  if (isPackaged(system)) return;
  removeModule(system);
  removeFiles(system);
  system.run('systemctl', 'daemon-reload');
}
