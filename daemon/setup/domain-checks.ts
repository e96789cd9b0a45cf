/** The domain and the directory, for a site that has them. The token service's own commands do the asking. */
import { join } from 'node:path';
import { PATHS } from '../../common/index.js';
import { accountName, type SiteDocument } from '../../policy-schema/index.js';
import { failed, ok, warning, type CheckResult } from './finding.js';
import type { System } from './system.js';

type Domain = NonNullable<SiteDocument['domain']>;

const KEYTAB = '/etc/krb5.keytab';
const PKINIT = '/usr/lib/x86_64-linux-gnu/krb5/plugins/preauth/pkinit.so';
/** Kerberos allows five minutes. */
const SKEW_SECONDS = { tolerable: 60, refused: 300 };
const SET_CLOCK = 'Have systemd-timesyncd or chrony take the time from the controllers.';
const NEEDS_ROOT = warning('only root can check this', 'Run pulsectl doctor as root.');

/** Runs pulse-token on the workstation's own site file, through the service's proxy. Gives its JSON, or its error. */
function ask<T>(system: System, tree: string, ...command: string[]): T | string {
  const environment = system.run('systemctl', 'show', '--value', '--property=Environment', 'pulse-token').stdout;
  const proxies = environment.match(/\b\w+_proxy=[^\s"]+/gi) ?? [];
  const program = [process.execPath, join(tree, 'dist/token/bin/pulse-token.js')];
  const { stdout, stderr } = system.run('env', ...proxies, ...program, ...command, '--json', '--desk', PATHS.config);
  try {
    return JSON.parse(stdout) as T;
  } catch {
    return stderr.replace(/^pulse-token: |\n[^]*/g, '') || 'pulse-token gave no answer';
  }
}

const lacksRoot = (system: System): boolean => system.has(KEYTAB) && system.read(KEYTAB) === undefined;

function checkClock(controller: string, aheadSeconds: number): CheckResult {
  const skew = Math.abs(aheadSeconds);
  if (skew <= SKEW_SECONDS.tolerable) return ok(`within ${skew + 1} s of ${controller}`);
  const detail = `this workstation is ${skew} s ${aheadSeconds < 0 ? 'behind' : 'ahead of'} ${controller}`;
  return (skew < SKEW_SECONDS.refused ? warning : failed)(`${detail}, and Kerberos allows 300`, SET_CLOCK);
}

function checkJoin(system: System, tree: string, { realm }: Domain): Record<string, CheckResult> {
  const joinAgain = `adcli join ${realm.toLowerCase()}`;
  if (!system.has(KEYTAB)) return { domain: failed(`this workstation has not joined ${realm}`, joinAgain) };
  if (lacksRoot(system)) return { domain: NEEDS_ROOT };
  const answer = ask<{ controller: string; aheadSeconds: number }>(system, tree, 'domain', 'status');
  if (typeof answer !== 'string') {
    const { controller, aheadSeconds } = answer;
    const domain = ok(`${controller} accepts this workstation's account in ${realm}`);
    return { domain, 'domain-clock': checkClock(controller, aheadSeconds) };
  }
  if (/clock skew|not yet valid|ticket expired/i.test(answer)) return { 'domain-clock': failed(answer, SET_CLOCK) };
  if (/Kerberos/.test(answer) && !/cannot contact|in time/i.test(answer)) return { domain: failed(answer, joinAgain) };
  const fix = 'Check the network and DNS. Meanwhile, known people log in from the cache, with no Kerberos ticket.';
  return { domain: warning(`no controller answers: ${answer}`, fix) };
}

/** Tokens are enrolled under the name that the site file leads to, and log in under the one that NSS gives. */
function checkNames(system: System, domain: Domain): CheckResult {
  // Every domain has this account, and it cannot be renamed.
  const asked = `krbtgt@${domain.realm}`;
  const [given] = system.run('getent', 'passwd', '--', asked).stdout.split(':');
  const expected = accountName(asked, domain);
  if (!given) return warning(`NSS does not know the accounts of ${domain.realm}`, 'Read journalctl -u sssd.');
  if (given === expected) return ok(`NSS and the site file both give names like ${expected}`);
  return failed(
    `NSS gives names like ${given}, and tokens are enrolled under names like ${expected}`,
    "Make use_fully_qualified_names in sssd.conf agree with the site file's domain.qualified-names.",
  );
}

function checkDirectory(system: System, tree: string, directory: NonNullable<SiteDocument['directory']>): CheckResult {
  if (directory.kind === 'active-directory' && lacksRoot(system)) return NEEDS_ROOT;
  const answer = ask<{ url: string; problem?: string }[]>(system, tree, 'fleet', 'status');
  const servers = typeof answer === 'string' ? [{ url: 'pulse-token', problem: answer }] : answer;
  const faults = servers.flatMap(({ url, problem }) => (problem ? `${url}: ${problem}` : []));
  if (faults.length === 0) return ok(`current: ${servers.map(({ url }) => url).join(', ')}`);
  const fix = 'Bring the server back, or have an officer run pulse-token fleet publish.';
  if (faults.length < servers.length) return warning(faults.join('; '), fix);
  const result = directory['max-staleness'] === undefined ? warning : failed;
  return result(`no server is current, so revocations may not arrive: ${faults.join('; ')}`, fix);
}

export function checkDomain(system: System, tree: string, site?: SiteDocument): Record<string, CheckResult> {
  const { domain, directory } = site ?? {};
  const noTickets = warning('a token login gives no Kerberos ticket', 'apt install krb5-pkinit');
  return {
    ...(domain && { ...checkJoin(system, tree, domain), 'domain-names': checkNames(system, domain) }),
    ...(domain && !system.has(PKINIT) && { pkinit: noTickets }),
    ...(directory && { directory: checkDirectory(system, tree, directory) }),
  };
}
