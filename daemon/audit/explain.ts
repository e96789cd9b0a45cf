/** "Why was I denied?": the cause as it was then, and what would change it now. */
import { printable } from '../../common/index.js';
import {
  type Action,
  assumedAddress,
  bestDecision,
  CAPABILITIES,
  decide,
  describeMinute,
  describeOrigin,
  FAMILIES,
  fromNow,
  isInternal,
  minuteOfWeek,
  SOCKET_TYPES,
  turningPoints,
} from '../../policy-schema/index.js';
import { REMEMBERED } from '../ask/placement.js';
import type { Access, AuditEvent, Citation, Explanation } from '../client/index.js';
import type { Grants } from '../rules/grants.js';
import type { People } from '../rules/people.js';
import type { Planner } from '../rules/planner.js';
import { BUILT_IN } from '../rules/safeguards.js';
import { actionOf, describeAccess } from './access.js';

type Denial = AuditEvent & Access & { readonly person: number };

interface Dependencies {
  readonly grants: Pick<Grants, 'get'>;
  readonly people: Pick<People, 'get'>;
  readonly planner: Pick<Planner, 'effectiveRules'>;
}

const RAW_SOCKET_ADVICE =
  'It would bypass every rule about addresses, so use the program without it. ping and traceroute need none, ' +
  'provided that the sysctl net.ipv4.ping_group_range includes your group.';

function bypassesAddressRules(action: Action): boolean {
  if (action.event === 'capability') return ['net_raw', 'net_admin'].includes(CAPABILITIES.name(action.capability));
  return (
    action.event === 'socket' &&
    (action.family === FAMILIES.number('packet') || action.type === SOCKET_TYPES.number('raw'))
  );
}

export function explain(event: AuditEvent, deps: Dependencies): Explanation {
  const denial = event as Denial;
  const reason = `PULSE did not allow ${describeAccess(denial)}, because ${causeOf(denial, deps)}.`;
  return { event, reason: printable(reason), remedy: printable(remedyFor(denial, deps)) };
}

function causeOf({ kind, guard, rules, resource, policy, person }: Denial, { people }: Dependencies): string {
  const [rule] = rules;
  if (guard !== undefined) return 'it could be used to get around the rules';
  if (kind === 'answer') return 'the answer to the question was no';
  if (rule?.source === BUILT_IN) return "that is one of PULSE's own files";
  if (rule?.source === REMEMBERED) return 'a remembered answer says no';
  if (rule?.verdict === 'ask') return `${cite(rule)}, and there was no yes`;
  if (rule) return cite(rule);
  const closed = resource === undefined ? '' : `that is in the resource ${resource}, and `;
  if (policy !== undefined) return `${closed}no rule of the policy ${policy} allowed it${closed && ' then'}`;
  return closed + (people.get(person).governed ? 'no token was in use' : 'no rule allowed it');
}

function cite(rule: Citation): string {
  return `${describeOrigin(rule)} says "${rule.text}"`;
}

function remedyFor(denial: Denial, deps: Dependencies): string {
  const { caller, attempt, guard, person, rules, resource, target, lookUp } = denial;
  if (guard !== undefined || rules[0]?.source === BUILT_IN)
    return 'No policy can allow this. An administrator can do it from a root login.';
  if (rules[0]?.source === REMEMBERED) return `"pulsectl answers forget ${rules[0].index + 1}" withdraws that answer.`;

  const layers = deps.planner.effectiveRules(person);
  const { timezone } = layers.settings;
  const program = caller.program === undefined ? undefined : { path: caller.program };
  const startedBy = caller.startedBy?.map((path) => ({ path }));
  const lists = { ...layers, admin: [layers.admin], token: [layers.token], user: [layers.user] };
  const at = (minute: number): ReturnType<typeof decide> =>
    lookUp === undefined
      ? decide(layers, actionOf(attempt), { ...caller, program, startedBy, minute })
      : bestDecision(lists, assumedAddress(lookUp, layers.settings), [lookUp], minute);
  const minute = minuteOfWeek(new Date(), timezone);
  const now = at(minute);
  const confining = rules.some(
    ({ layer, source }) => layer === 'user' && (caller.ancestors.length > 0 || source === `launch ${caller.pid}`),
  );

  if (now.mandatory !== 'deny' && confining)
    return 'It was launched with these limits. Start it again with more authority.';
  if (lookUp !== undefined && now.verdict !== 'deny' && isInternal(lookUp, layers.settings))
    return `Try again. If it still does not resolve, ask a security officer for the resource that ${lookUp} is in.`;
  if (now.verdict === 'allow' || (lookUp !== undefined && now.verdict === 'ask'))
    return 'The rules have changed since, so try again.';
  if (now.verdict === 'ask' && denial.queue !== undefined)
    return 'CUPS cannot wait for an answer, so printing needs a rule that allows it without a question.';
  if (now.verdict === 'ask')
    return 'Try again and answer yes. With no desktop, run "pulsectl ask" in another terminal.';
  if (now.mandatory !== 'deny')
    return 'That rule is your own: "pulsectl rules list" shows it, and "pulsectl rules clear" removes loaded rules.';
  const windows = [...layers.admin, ...layers.token].map(({ when }) => when);
  const opens = fromNow(turningPoints(windows), minute).find((each) => at(each).mandatory !== 'deny');
  if (opens !== undefined) return `Your rules allow it again from ${describeMinute(opens)} (${timezone}).`;
  if (now.deciding.some(({ layer }) => layer === 'admin'))
    return "Only this workstation's administrator can change that rule.";
  if (bypassesAddressRules(actionOf(attempt))) return RAW_SOCKET_ADVICE;
  const grant = deps.grants.get(person);
  if (!grant) return 'Plug in your token, then log in or unlock the screen, so that your policy applies.';
  return `Ask a security officer to add ${attempt.event} for ${resource ?? target} to your policy, ${grant.policy.name}.`;
}
