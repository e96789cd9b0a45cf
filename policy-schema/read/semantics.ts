/**
 * The checks that a schema cannot make, on a document of the right shape. Those that need both a policy and its site
 * are made by the compiler.
 */
import { listed, quoted } from '../../common/index.js';
import { EVENTS, isFileEvent } from '../events.js';
import { eventOf, parseAction } from '../language/actions.js';
import { checkPeer, contains, kindOfPeer, parseRange, refusePattern } from '../language/address.js';
import {
  type PolicyDocument,
  type SiteDocument,
  verdictOf,
  type WrittenRule,
  type WrittenTest,
} from '../language/documents.js';
import { parseDrive, pathsOfResource, REMOVABLE } from '../language/drives.js';
import { embeddedRanges } from '../language/networks.js';
import { isFromFile, type Path, type ProblemCollector, ValueError } from '../language/problems.js';
import { checkTypedAccount, checkTypedPath, checkTypedQueue } from '../language/typos.js';
import { suggest } from '../language/suggest.js';
import { checkTimezone, parseDays, parseHours, parseMoment } from '../language/time.js';
import { checkPath, isResourceName, parsePorts } from '../language/values.js';
import { APPOINTMENTS, BUILT_IN_PEERS, EVENT_KEYS, OBJECT_KEYS, type ObjectKey } from '../language/vocabulary.js';
import type { EventName } from '../rules.js';
import { toPublicKey } from '../signed/keys.js';

/** The events that accept each key of a rule. */
const EVENTS_BY_KEY = new Map<string, readonly EventName[]>(
  OBJECT_KEYS.map((key) => [
    key,
    EVENTS.filter((event) => EVENT_KEYS[event].object === key || EVENT_KEYS[event].details.includes(key)),
  ]),
);
const EVERYTHING: Partial<Record<ObjectKey, string>> = { to: 'anywhere', from: 'anywhere', paths: '/' };

export function checkPolicySemantics(policy: PolicyDocument, problems: ProblemCollector): void {
  policy.rules.forEach((rule, index) => checkRule(rule, ['rules', index], problems));
  policy.tests?.forEach((test, index) => checkTest(test, ['tests', index], problems));
}

function checkRule(rule: WrittenRule, path: Path, problems: ProblemCollector): void {
  const { to, from, ports, paths, program, when } = rule;
  const checkOwnPath = (entry: string): void => checkRulePath(entry, true, problems);
  checkKeys(rule, path, problems);
  if (to) problems.each([...path, 'to'], to, checkPeer);
  if (from) problems.each([...path, 'from'], from, (entry) => (checkPeer(entry), refusePattern(entry, '"from"')));
  if (ports) problems.each([...path, 'ports'], ports, parsePorts);
  if (paths) problems.each([...path, 'paths'], paths, (entry) => isResourceName(entry) || checkOwnPath(entry));
  if (program !== undefined) problems.attempt([...path, 'program'], () => checkOwnPath(program));
  if (when?.days) problems.each([...path, 'when', 'days'], when.days, parseDays);
  if (when?.hours !== undefined) problems.attempt([...path, 'when', 'hours'], () => parseHours(when.hours ?? ''));
}

function checkKeys(rule: WrittenRule, path: Path, problems: ProblemCollector): void {
  const { events } = verdictOf(rule);
  const misplaced = (key: string, fault: string, hint?: string): void =>
    problems.add([...path, key], 'misplaced-key', `"${key}" ${fault}`, hint, 'key');

  const missing = events.map((event) => EVENT_KEYS[event].object).find((key) => key && !rule[key]);
  let misplacedKeys = 0;
  for (const key in rule) {
    const accepting = EVENTS_BY_KEY.get(key);
    if (!accepting || events.some((event) => accepting.includes(event))) continue;
    misplacedKeys++;
    const hint = missing ? `did you mean "${missing}"?` : `it goes with ${listed(accepting)}`;
    misplaced(key, `has no meaning for ${listed(events, 'or')}`, hint);
  }
  if (missing && misplacedKeys === 0) {
    const hint = EVERYTHING[missing] && `for everything, write "${missing}: ${EVERYTHING[missing]}"`;
    problems.add(path, 'missing-key', `a rule for ${listed(events)} needs "${missing}"`, hint);
  }
  if (rule.sha256 !== undefined && rule.program === undefined) misplaced('sha256', 'needs the "program" that it pins');
  if (rule.children !== undefined && (rule.program ?? rule.pid) === undefined)
    misplaced('children', 'needs the "program" whose children it means');
}

function checkRulePath(path: string, home: boolean, problems: ProblemCollector): void {
  checkPath(path, { home });
  if (isFromFile(problems.source)) checkTypedPath(path);
}

function checkTest(test: Omit<WrittenTest, 'expect'>, path: Path, problems: ProblemCollector): void {
  const event = eventOf(test);
  const { program, at, drive, ...rest } = test;
  problems.attempt([...path, event], () =>
    parseAction(rest, { home: '/', addressOf: () => ({ family: 4, value: 0n }) }),
  );
  if (program !== undefined) problems.attempt([...path, 'program'], () => checkPath(program, { home: true }));
  problems.each([...path, 'started-by'], test['started-by'], (each) => checkPath(each, { home: true }));
  if (at !== undefined) problems.attempt([...path, 'at'], () => parseMoment(at, 'UTC'));
  if (drive !== undefined) problems.attempt([...path, 'drive'], () => parseDrive(drive));
  for (const key of ['protocol', 'type', 'drive'] as const) {
    const fits = key === 'drive' ? isFileEvent(event) : EVENT_KEYS[event].details.includes(key);
    if (test[key] === undefined || fits) continue;
    problems.add([...path, key], 'misplaced-key', `"${key}" has no meaning for ${event}`, undefined, 'key');
  }
}

export function checkSiteSemantics(site: SiteDocument, problems: ProblemCollector): void {
  problems.attempt(['timezone'], () => checkTimezone(site.timezone));
  checkNames(site, problems);
  checkRemovable(site, problems);
  problems.each(['dual-control'], site['dual-control'], (name) => checkDualControl(name, site));
  if (isFromFile(problems.source)) checkTypedNames(site, problems);
  for (const [name, entries] of Object.entries(site.zones)) problems.each(['zones', name], entries, checkMember);
  problems.each(['zones', 'intranet'], site.zones.intranet, (entry) => refusePattern(entry, 'the intranet'));
  problems.each(['dns', 'internal'], site.dns?.internal, checkDomain);
  const queues = new Set<string>();
  for (const [name, resource] of Object.entries(site.resources ?? {})) {
    problems.each(
      ['resources', name, 'addresses'],
      resource.addresses,
      (entry) => (checkMember(entry), refusePattern(entry, 'a resource')),
    );
    problems.each(
      ['resources', name, 'paths'],
      resource.paths,
      (path) => path === REMOVABLE || checkRulePath(path, false, problems),
    );
    resource.queues?.forEach((queue, index) => {
      // CUPS ignores case in a queue's name.
      if (queues.has(queue.toLowerCase())) {
        problems.add(
          ['resources', name, 'queues', index],
          'duplicate-name',
          `the queue ${quoted(queue)} is listed twice`,
        );
      }
      queues.add(queue.toLowerCase());
    });
  }
  for (const list of ['always', 'without-token'] as const) {
    site[list]?.forEach((rule, index) => checkRule(rule, [list, index], problems));
  }
  problems.each(['nat64'], site.nat64, checkNat64);
  problems.attempt(['tokens', 'recovery-key'], () => checkRecoveryKey(site.tokens?.['recovery-key']));
  if (site.directory) checkDirectory(site.directory, problems);
  problems.each(['plugins', 'programs'], site.plugins?.programs, (path) => checkRulePath(path, false, problems));
}

function checkNames(site: SiteDocument, problems: ProblemCollector): void {
  const taken = new Set(BUILT_IN_PEERS);
  for (const section of ['zones', 'resources'] as const) {
    for (const name of Object.keys(site[section] ?? {})) {
      if (taken.has(name.toLowerCase())) {
        const hint = `zones, resources, ${listed(BUILT_IN_PEERS)} share one set of names, and case does not count`;
        problems.add([section, name], 'duplicate-name', `the name ${quoted(name)} is already taken`, hint, 'key');
      } else if (!/^[\p{L}\d][\p{L}\p{M}\d_-]{0,63}$/u.test(name) || kindOfPeer(name) !== 'name') {
        const hint = 'use up to 64 letters, digits, "-" and "_", with at least one letter';
        problems.add([section, name], 'bad-value', `${quoted(name)} cannot be a name`, hint, 'key');
      }
      taken.add(name.toLowerCase());
    }
  }
}

/** In a rule, a resource's name comes before the word, so the two must not mean different things in one site. */
function checkRemovable({ resources = {} }: SiteDocument, problems: ProblemCollector): void {
  const namesake = pathsOfResource(resources[REMOVABLE] ?? {});
  if (namesake.every((path) => path === REMOVABLE)) return;
  if (Object.values(resources).some(({ paths }) => paths?.includes(REMOVABLE))) {
    const message = `${quoted(REMOVABLE)} means every removable drive in this site`;
    problems.add(['resources', REMOVABLE], 'duplicate-name', message, 'rename the resource', 'key');
  }
}

function checkDualControl(name: string, { zones, resources }: SiteDocument): void {
  const known = [...Object.keys({ ...zones, ...resources }), APPOINTMENTS];
  if (!known.includes(name)) {
    throw new ValueError('unknown-name', `unknown zone or resource ${quoted(name)}`, suggest(name, known));
  }
  if (known.indexOf(name) !== known.lastIndexOf(name)) {
    throw new ValueError(
      'duplicate-name',
      `here ${quoted(name)} means those of deputies`,
      'rename the zone or resource',
    );
  }
}

function checkTypedNames({ governed, resources = {} }: SiteDocument, problems: ProblemCollector): void {
  for (const key of ['users', 'groups'] as const) problems.each(['governed', key], governed[key], checkTypedAccount);
  for (const [name, { queues }] of Object.entries(resources)) {
    problems.each(['resources', name, 'queues'], queues, checkTypedQueue);
  }
}

function checkMember(entry: string): void {
  checkPeer(entry);
  if (kindOfPeer(entry) !== 'name') return;
  const hint = 'zones and resources cannot hold one another, and a host name must be written with its domain';
  throw new ValueError('bad-address', `${quoted(entry)} is not an address, a range or a host name`, hint);
}

function checkDomain(domain: string): void {
  if (kindOfPeer(`a.${domain}`) === 'host') return checkPeer(`a.${domain}`.slice(domain.includes('.') ? 2 : 0));
  const hint = 'write one such as bank.example, which covers every name beneath it';
  throw new ValueError('bad-address', `${quoted(domain)} is not a domain`, hint);
}

function checkNat64(entry: string): void {
  const prefix = parseRange(entry);
  if (prefix.family !== 6 || prefix.length !== 96 || prefix.value === 0n) {
    throw new ValueError(
      'bad-address',
      `${quoted(entry)} is not a NAT64 prefix`,
      'write an IPv6 /96, such as 64:ff9b:1::/96',
    );
  }
  if (embeddedRanges({ nat64: [] }).some(({ range }) => contains(range, prefix))) {
    throw new ValueError('bad-address', `addresses in ${quoted(entry)} are already judged as IPv4`, 'leave it out');
  }
}

function checkRecoveryKey(pem: string | undefined): void {
  try {
    if (pem !== undefined) toPublicKey(pem);
  } catch {
    throw new ValueError('bad-value', 'this is not a P-256 public key', 'make one with "pulse-token keyring new-key"');
  }
}

function checkDirectory(directory: NonNullable<SiteDocument['directory']>, problems: ProblemCollector): void {
  problems.each(['directory', 'urls'], directory.urls, checkUrl);
  if (directory.base === undefined && directory.urls.some((url) => /^ldap/i.test(url))) {
    problems.add(['directory'], 'missing-key', 'an LDAP directory needs the key "base"', undefined, 'key');
  }
  if (directory.kind === 'active-directory') problems.each(['directory', 'urls'], directory.urls, checkController);
  if ((directory.poll ?? 0) > (directory['max-staleness'] ?? Infinity)) {
    problems.add(['directory', 'poll'], 'bad-value', '"poll" is longer than "max-staleness", so logins would lapse');
  }
}

/** Kerberos knows a controller by its name, and Windows refuses to seal a connection that is under TLS. */
function checkController(entry: string): void {
  if (/^ldaps:|^ldap:\/\/(\[|[\d.]+([:/]|$))/i.test(entry)) {
    throw new ValueError('bad-value', `${quoted(entry)} must be ldap:// and the controller's DNS name`);
  }
}

function checkUrl(entry: string): void {
  const url = URL.canParse(entry) ? new URL(entry) : undefined;
  if (!url?.hostname || !['ldap:', 'ldaps:', 'https:'].includes(url.protocol)) {
    throw new ValueError('bad-value', `${quoted(entry)} is not an ldaps://, ldap:// or https:// address`);
  }
}
