/** Finds the PAM services that would admit someone without asking for their token. */
import { listed } from '../../common/index.js';
import { failed, ok, warning, type CheckResult } from './finding.js';
import { isBackup } from './pam.js';
import type { System } from './system.js';

/** In libpam's order of preference. */
const FOLDERS = ['/etc/pam.d', '/usr/lib/pam.d'];
/** Includes are followed no deeper, since they may form a circle. */
const DEEPEST = 16;
const RULE = /^-?(\w+)\s+(\[[^\]]*\]|\S+)\s+(\S+)/;

/** Modules that can refuse or prepare a login, but admit nobody except root. */
const ADMITS_NOBODY =
  /^pam_(access|cap|deny|echo|env|faildelay|faillock|gdm|gnome_keyring|group|kwallet5?|listfile|nologin|rootok|securetty|shells|succeed_if|time|warn|wheel)$/;
/** Parts of other services, and the services under which greeters themselves run. */
const NOT_FOR_PEOPLE = /^common-|^gdm-smartcard-|^gdm-launch-environment$|-greeter$/;
/** Programs that open graphical or console sessions, and so consult the account and session rules. */
const OPENS_SEATS = /^(login|gdm|sddm|lightdm|lxdm|xdm|wdm|nodm|slim|greetd)($|-)/;

type RuleType = 'auth' | 'account' | 'session';

function rulesOf(system: System, service: string): string[] {
  const paths = service.startsWith('/') ? [service] : FOLDERS.map((folder) => `${folder}/${service}`);
  const text = paths.map((path) => system.read(path)).find((found) => found !== undefined) ?? '';
  return text
    .replace(/#.*/g, '')
    .replaceAll('\\\n', ' ')
    .split('\n')
    .map((line) => line.trim());
}

/** The modules of one type that a service runs, in order, with those of the files that it includes. */
export function stackOf(system: System, service: string, type: RuleType, within: readonly string[] = []): string[] {
  if (within.includes(service) || within.length === DEEPEST) return [];
  const included = (name: string): string[] => stackOf(system, name, type, [...within, service]);
  return rulesOf(system, service).flatMap((line) => {
    const [, file] = /^@include\s+(\S+)/.exec(line) ?? [];
    if (file) return included(file);
    const [, ruleType = '', control = '', target = ''] = RULE.exec(line) ?? [];
    if (ruleType.toLowerCase() !== type) return [];
    return /^(include|substack)$/i.test(control) ? included(target) : target.replace(/^.*\/|\.so$/g, '');
  });
}

/** The first module that could admit someone before pam_pulse.so has been asked. */
export function admitsFirst(stack: readonly string[]): string | undefined {
  const first = stack.find((name) => !ADMITS_NOBODY.test(name));
  return first === 'pam_pulse' ? undefined : first;
}

function servicesOf(system: System): string[] {
  const names = new Set(FOLDERS.flatMap((folder) => system.list(folder)));
  return [...names].filter((name) => !isBackup(name) && !NOT_FOR_PEOPLE.test(name)).sort();
}

/** A row for each service that bypasses the token, and one for those whose sessions are refused instead. */
export function checkPamServices(system: System): Record<string, CheckResult> {
  // Then every service does, and the row about common-auth says so.
  if (admitsFirst(stackOf(system, 'common-auth', 'auth'))) return {};
  const rows: Record<string, CheckResult> = {};
  const refusing: string[] = [];
  for (const service of servicesOf(system)) {
    const module = admitsFirst(stackOf(system, service, 'auth'));
    if (!module) continue;
    const file = `/etc/pam.d/${service}`;
    if (!OPENS_SEATS.test(service)) {
      const fix = `Replace the auth lines of ${file} with "@include common-auth".`;
      rows[`pam-${service}`] = warning(`${module} can admit a governed user without their token`, fix);
    } else if ((['account', 'session'] as const).some((type) => stackOf(system, service, type).includes('pam_pulse'))) {
      refusing.push(service);
    } else {
      const fix = `Add "@include common-account" to ${file}, before its other account lines.`;
      rows[`pam-${service}`] = failed(`${module} can give a governed user a session without their token`, fix);
    }
  }
  if (refusing.length === 0) return rows;
  return { sessions: ok(`governed users are refused where no token is asked for: ${listed(refusing)}`), ...rows };
}
