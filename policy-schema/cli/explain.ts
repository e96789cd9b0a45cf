import { homedir } from 'node:os';
import { listed, print, tell, UsageError } from '../../common/index.js';
import { Explainer, type WeeklyDecision } from '../analysis/explain.js';
import { effectiveRulesOf } from '../analysis/policies.js';
import { hostNames, lookUpHosts, polledNames } from '../compile/hosts.js';
import { compileSite } from '../compile/rules.js';
import { isLookedUp } from '../compile/site.js';
import type { LayeredRule } from '../decide.js';
import { describeAction, describeMinute, describeOrigin, describeReason, describeRule } from '../describe.js';
import { EVENTS } from '../events.js';
import { formatAddress, kindOfPeer } from '../language/address.js';
import type { WrittenAction } from '../language/documents.js';
import { isInternal } from '../language/names.js';
import { judgedAddress } from '../language/networks.js';
import { PolicyError } from '../language/problems.js';
import { fromNow, minuteOfWeek, parseMoment } from '../language/time.js';
import { readPolicyFile, readSiteFile, validatePolicy } from '../read/read.js';
import type { Verdict } from '../rules.js';
import { type CommonOptions, printJson } from './common.js';

interface ExplainOptions extends CommonOptions, WrittenAction {
  readonly home?: string;
  readonly resolve?: boolean;
  readonly startedBy?: readonly string[];
}

export async function explain(file: string, options: ExplainOptions): Promise<void> {
  const { site: siteFile, json, home = homedir(), resolve, startedBy, ...flags } = options;
  const written = checkedAction({ ...flags, ...(startedBy && { 'started-by': startedBy }) });
  if (options.home?.startsWith('/') === false) throw new UsageError('--home must be an absolute path');
  const [{ document, source }, policy] = [readSiteFile(siteFile), readPolicyFile(file)];
  const peer = (written.connect ?? written.listen ?? '').replace(/:\d+$/, '');
  const names = [
    ...hostNames(document),
    ...polledNames(policy.document.rules, document, { governed: true }),
    ...(kindOfPeer(peer) === 'host' ? [peer] : []),
  ];
  const hosts = resolve ? await lookUpHosts(names) : undefined;
  for (const [name, found] of hosts ?? [])
    if (found.length === 0) tell(`pulse-policy: warning: ${name} has no address`);
  const site = compileSite(document, { source, hosts });

  const weekly = new Explainer(effectiveRulesOf(policy, site, home), site, home).evaluate(written);
  const { timezone } = site.settings;
  const minute = written.at === undefined ? minuteOfWeek(new Date(), timezone) : parseMoment(written.at, timezone);
  const decision = weekly.decideAt(minute);
  const { verdict, deciding, resource } = decision;
  const change = nextChange(weekly, minute, verdict);
  const reason = describeReason(decision, site);

  if (json) {
    const toJson = ({ layer, rule }: LayeredRule): object => ({
      layer,
      verdict: rule.verdict,
      file: rule.origin.source,
      line: rule.origin.line,
      text: describeRule(rule, site),
    });
    return printJson({
      verdict,
      action: describeAction(weekly.action),
      at: describeMinute(minute),
      reason,
      rules: deciding.map(toJson),
      resource,
      changes: change,
    });
  }
  const address = 'address' in weekly.action ? weekly.action.address : undefined;
  const judged = address && judgedAddress(address, site.settings);
  const place = isInternal(peer, site.settings) ? 'in the intranet' : 'on the internet';
  const assumed = written.connect && isLookedUp(peer, site) ? `taken to be ${place}` : 'in no range';
  const overruled = decision.rules.filter(({ rule }) => rule.verdict !== verdict);
  print([
    `${verdict}: ${describeAction(weekly.action)}`,
    ...(judged && judged !== address ? [`  the address is judged as ${formatAddress(judged)}`] : []),
    ...(address?.host && !resolve ? [`  the name was not looked up, so it is ${assumed}; --resolve looks it up`] : []),
    `  ${reason}`,
    ...overruled.map(
      ({ rule }) => `  that is stricter than ${describeOrigin(rule.origin)}: ${describeRule(rule, site)}`,
    ),
    ...(change
      ? [`  this is for ${describeMinute(minute)} in ${timezone}; from ${change.at} it is ${change.verdict}`]
      : []),
  ]);
}

/** The flags are the keys of a test, and are checked as one. */
function checkedAction(flags: WrittenAction): WrittenAction {
  if (EVENTS.filter((event) => flags[event] !== undefined).length !== 1) {
    throw new UsageError(`give exactly one of ${listed(EVENTS.map((event) => `--${event}`))}`);
  }
  try {
    return (
      validatePolicy({ version: 1, name: 'explain', rules: [], tests: [{ ...flags, expect: 'deny' }] }).tests?.[0] ??
      flags
    );
  } catch (error) {
    const problem = error instanceof PolicyError ? error.problems[0] : undefined;
    throw problem
      ? new UsageError(`--${problem.path[2] ?? problem.path.at(-1)}: ${problem.message}`, problem.hint)
      : error;
  }
}

function nextChange(
  { turningPoints, decideAt }: WeeklyDecision,
  now: number,
  verdict: Verdict,
): { at: string; verdict: Verdict } | undefined {
  const minute = fromNow(turningPoints, now).find((each) => decideAt(each).verdict !== verdict);
  return minute === undefined ? undefined : { at: describeMinute(minute), verdict: decideAt(minute).verdict };
}
