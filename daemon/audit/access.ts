/** From what the kernel reports to what plug-ins and logs are given. */
import type { Report } from '../../kernel/index.js';
import {
  CAPABILITIES,
  describeAction,
  describeRule,
  FAMILIES,
  formatAddress,
  formatEndpoint,
  parseAddress,
  SOCKET_TYPES,
  decide,
} from '../../policy-schema/index.js';
import type { Action, Rule, Site } from '../../policy-schema/index.js';
import type { Access, Attempt } from '../client/index.js';

const descriptions = new WeakMap<Rule, string>();

export function accessOf(report: Report, site: Site): Access {
  const { actor, action, outcome, rules, closed, guard, otherProcess } = report;
  const { pid, started, uid, euid, loginuid, program, ancestors, startedBy } = actor;
  const verdict = outcome === 'trial' ? 'deny' : outcome;
  const deciding = rules.filter(
    ({ rule }) => rule.verdict === verdict || (verdict === 'deny' && rule.verdict === 'ask'),
  );
  const denying = deciding.filter(({ rule }) => rule.verdict === verdict);
  return {
    caller: { pid, started, uid, euid, loginuid, program, ancestors, ...(startedBy && { startedBy }) },
    attempt: 'address' in action ? { ...action, address: formatAddress(action.address) } : action,
    target: guard ?? targetOf(action),
    rules: (denying.length > 0 ? denying : deciding).map(({ layer, rule }) => {
      const text = descriptions.get(rule) ?? describeRule(rule, site);
      descriptions.set(rule, text);
      return { layer, verdict: rule.verdict, source: rule.origin.source, index: rule.origin.index, text };
    }),
    resource: closed ? resourceOf(action, site) : undefined,
    guard,
    ...(otherProcess && { otherProcess }),
  };
}

function resourceOf(action: Action, { settings }: Site): string | undefined {
  return decide({ settings, governed: true, admin: [], token: [], user: [] }, action, { minute: 0 }).resource;
}

export function actionOf(attempt: Attempt): Action {
  return 'address' in attempt ? { ...attempt, address: parseAddress(attempt.address) } : attempt;
}

/** "/usr/bin/curl to connect to 10.20.0.10:443 over TCP", to follow "did not allow". */
export function describeAccess({ caller, attempt, guard, otherProcess, queue, lookUp }: Access): string {
  if (lookUp !== undefined) return `a look-up of ${lookUp}`;
  if (queue !== undefined) return `a job on the print queue ${queue}${guard === undefined ? '' : ` (${guard})`}`;
  const subject = caller.program ?? (caller.pid > 0 ? `process ${caller.pid}` : 'a program');
  if (guard === undefined) return `${subject} to ${describeAction(actionOf(attempt))}`;
  if (otherProcess) {
    const { pid, program } = otherProcess;
    return `${subject} this: ${guard} (process ${pid}${program === undefined ? '' : `, ${program}`})`;
  }
  // A guard that has no event of its own is reported as the nearest capability, which nobody asked for.
  return `${subject} this: ${guard}${attempt.event === 'capability' ? '' : ` (${targetOf(actionOf(attempt))})`}`;
}

function targetOf(action: Action): string {
  const protocol = 'protocol' in action && action.protocol ? `/${action.protocol}` : '';
  switch (action.event) {
    case 'read':
    case 'write':
    case 'exec':
      return action.path;
    case 'capability':
      return CAPABILITIES.name(action.capability);
    case 'socket':
      return `${FAMILIES.name(action.family)}/${SOCKET_TYPES.name(action.type)}${protocol}`;
    case 'connect':
    case 'listen': {
      const hasPort = action.protocol !== undefined && action.protocol !== 'icmp';
      const [name] = action.names ?? [];
      if (name !== undefined) return (hasPort ? `${name}:${action.port}` : name) + protocol;
      return (hasPort ? formatEndpoint(action.address, action.port) : formatAddress(action.address)) + protocol;
    }
  }
}
