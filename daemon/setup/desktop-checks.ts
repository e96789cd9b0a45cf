/** Settings of greeters and desktops that would keep a governed user from logging in or unlocking. */
import { listed } from '../../common/index.js';
import type { SiteDocument } from '../../policy-schema/index.js';
import { failed, ok, warning, type CheckResult } from './finding.js';
import { isGoverned } from './governed.js';
import { hasGreeter, isGreeterAdapted } from './greeter.js';
import type { System } from './system.js';

const usesTokens = (site?: SiteDocument): site is SiteDocument => !!site && site.directory?.login !== 'password';

/** Where each program is told to log someone in by itself. Each pattern captures the user. */
const AUTOLOGIN = [
  {
    paths: ['/etc/gdm3/daemon.conf', '/etc/gdm3/custom.conf'],
    patterns: ['Automatic', 'Timed'].map(
      (kind) => new RegExp(`^(?=[^]*\\n *${kind}LoginEnable *= *(?:true|1))[^]*\\n *${kind}Login *= *(.+)`, 'i'),
    ),
  },
  { paths: ['/etc/sddm.conf', '/etc/sddm.conf.d'], patterns: [/^\[Autologin\][^[]*^User *= *(.+)/m] },
  { paths: ['/etc/lightdm/lightdm.conf', '/etc/lightdm/lightdm.conf.d'], patterns: [/^autologin-user *= *(.+)/m] },
  { paths: ['/etc/systemd/system/getty@tty1.service.d'], patterns: [/^ExecStart=.* (?:--autologin|-a)[ =](\S+)/m] },
];

/** When its automatic login is refused, GDM shows no greeter, and so nobody can log in there. */
export function checkAutologin(system: System, site?: SiteDocument): CheckResult | undefined {
  if (!usesTokens(site)) return undefined;
  for (const { paths, patterns } of AUTOLOGIN) {
    for (const file of paths.flatMap((path) => [path, ...system.list(path).map((name) => `${path}/${name}`)])) {
      const users = patterns.flatMap((pattern) => pattern.exec(system.read(file) ?? '')?.[1]?.trim() ?? []);
      const user = users.find((name) => name !== 'root' && isGoverned(system, site, name));
      if (user) return failed(`${user} needs a token, so their automatic login is refused`, `Remove it from ${file}.`);
    }
  }
  return undefined;
}

function checkGreeter(system: System): CheckResult {
  return isGreeterAdapted(system)
    ? ok('GDM leaves PIV tokens to PULSE')
    : warning('GDM may take a PIV token for a smartcard, and then refuse its holder', 'pulsectl setup');
}

/** GNOME reads more into a password's hash than PAM does. `*` matches no password, and means nothing else to it. */
function checkPasswords(system: System, site: SiteDocument): CheckResult | undefined {
  const shadow = system.read('/etc/shadow') ?? '';
  const governedWith = (hash: RegExp): string[] =>
    shadow
      .split('\n')
      .map((line) => line.split(':'))
      .flatMap(([user = '', stored]) => (stored !== undefined && hash.test(stored) ? user : []))
      .filter((user) => user !== 'root' && isGoverned(system, site, user));
  const fix = "usermod --password '*' USER";
  const empty = governedWith(/^$/);
  if (empty.length > 0) {
    return failed(`GNOME never locks for an empty password, so GDM refuses ${listed(empty)}`, fix);
  }
  const locked = governedWith(/^!/);
  return locked.length > 0 ? warning(`GDM hides ${listed(locked)}, as their password is locked`, fix) : undefined;
}

const READER_MODULE = '/lib/x86_64-linux-gnu/security/pam_fprintd.so';

const isSetInGnome = (system: System, schema: string, key: string): boolean =>
  system.run('gsettings', 'get', schema, key).stdout.trim() === 'true';

/** To unlock, GDM heeds only the authentication phase, in which gdm-fingerprint does not ask pam_pulse.so. */
function checkFingerprint(system: System): CheckResult | undefined {
  const setting = ['org.gnome.login-screen', 'enable-fingerprint-authentication'] as const;
  if (!system.has(READER_MODULE) || !isSetInGnome(system, ...setting)) return undefined;
  return warning(
    "gdm-fingerprint lets this computer's own reader unlock a governed user's screen",
    `Set ${setting.join(' ')} to false for everyone, or apt remove libpam-fprintd.`,
  );
}

/** While the screen is locked, GNOME has USBGuard block every new device, whatever its rules say, but for pure HID. */
function checkUsbGuard(system: System): CheckResult | undefined {
  if (!system.has('/usr/sbin/usbguard-dbus')) return undefined;
  if (!isSetInGnome(system, 'org.gnome.desktop.privacy', 'usb-protection')) return undefined;
  return warning(
    'GNOME blocks a token with a smartcard interface that is plugged in at the lock screen',
    "Allow the tokens in USBGuard's rules, and set org.gnome.desktop.privacy usb-protection to false for everyone.",
  );
}

/** Only the rows that apply to this workstation. */
export function checkDesktop(system: System, site?: SiteDocument): Record<string, CheckResult> {
  if (!usesTokens(site)) return {};
  const gnome = hasGreeter(system) && {
    greeter: checkGreeter(system),
    passwords: checkPasswords(system, site),
    fingerprint: checkFingerprint(system),
    usbguard: checkUsbGuard(system),
  };
  const rows = Object.entries({ autologin: checkAutologin(system, site), ...gnome });
  return Object.fromEntries(rows.filter((row): row is [string, CheckResult] => row[1] !== undefined));
}
