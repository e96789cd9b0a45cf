/** The reference evaluator: the language's decision, step by step and not optimised. Tests compare pulsek with it. */
import { contains, widthOf } from './language/address.js';
import { isDrivePath, pathOfDrive } from './language/drives.js';
import { EXACT, isHostName, matchesName, mayMean, narrownessOf } from './language/names.js';
import { isInternet, isOpaqueSocket, judgedAddress, namesOpaqueSocket } from './language/networks.js';
import { isOpen } from './language/time.js';
import { depthOf, isBeneath } from './language/values.js';
import { VERDICTS } from './language/vocabulary.js';
import type { Action, EffectiveRules, Layer, Peer, Program, Rule, RuleSet, SiteSettings, Verdict } from './rules.js';

/** Who acts, and when. A process with no `program` or `pid` is one that no rule names. */
export interface Circumstances {
  /** From `minuteOfWeek`. */
  readonly minute: number;
  readonly program?: Program;
  readonly pid?: number;
  /** The pids that it descends from, for rules with `children`. */
  readonly ancestors?: readonly number[];
  /** The programs that it and its ancestors ran earlier, for rules with `programChildren`. */
  readonly startedBy?: readonly Program[];
}

export interface LayeredRule {
  readonly layer: Layer;
  readonly rule: Rule;
}

export interface Decision {
  readonly verdict: Verdict;
  /** The verdict before the user's own rules. */
  readonly mandatory: Verdict;
  /** The narrowest matching rules of each layer. */
  readonly rules: readonly LayeredRule[];
  /** Those of them that gave the verdict. Empty when the default did. */
  readonly deciding: readonly LayeredRule[];
  /** The target is in a resource, or is an opaque socket. */
  readonly closed: boolean;
  readonly resource?: string;
}

/** How narrowly a rule matches, in subject, object and detail. Higher is narrower. */
interface RankedMatch extends LayeredRule {
  readonly ranks: readonly [subject: number, object: number, detail: number];
}

const NO_MATCH = -1;

export function decide(effective: EffectiveRules | RuleSet, attempted: Action, circumstances: Circumstances): Decision {
  const decision = decideOne(effective, attempted, circumstances);
  if (!('path' in attempted) || !attempted.drive) return decision;
  const onDrive = { event: attempted.event, path: pathOfDrive(attempted.drive) };
  return both(decideOne(effective, onDrive, circumstances), decision);
}

/** A file on a removable drive must be allowed by its drive and by its path, and neither is an exception to the other. */
function both(drive: Decision, path: Decision): Decision {
  const stricter = (a: Verdict, b: Verdict): Verdict => (VERDICTS.indexOf(a) > VERDICTS.indexOf(b) ? a : b);
  const verdict = stricter(drive.verdict, path.verdict);
  const deciding = [drive, path].filter((each) => each.verdict === verdict);
  return {
    verdict,
    mandatory: stricter(drive.mandatory, path.mandatory),
    rules: [...drive.rules, ...path.rules],
    deciding: deciding.flatMap((each) => each.deciding),
    closed: drive.closed || path.closed,
    resource: deciding.find(({ closed }) => closed)?.resource,
  };
}

function decideOne(effective: EffectiveRules | RuleSet, attempted: Action, circumstances: Circumstances): Decision {
  const { governed } = effective;
  const settings = 'settings' in effective ? effective.settings : effective.terrain;
  const action =
    'address' in attempted ? { ...attempted, address: judgedAddress(attempted.address, settings) } : attempted;
  const resource = governed ? narrowestResource(action, settings) : undefined;
  const opaque = governed && action.event === 'socket' && isOpaqueSocket(action);

  // Only a rule at least as narrow as a resource may open it, and only one that names an opaque socket may open that.
  const isTooWide = ({ layer, rule, ranks }: RankedMatch): boolean => {
    if (layer === 'user' || rule.verdict === 'deny') return false;
    if (opaque && rule.event === 'socket') return !namesOpaqueSocket(rule, action);
    return resource !== undefined && ranks[1] < resource.rank;
  };
  const narrowestMatches = (layer: Layer): RankedMatch[] => {
    const matches = effective[layer]
      .filter((rule) => rule.event === action.event && (!rule.when || isOpen(rule.when, circumstances.minute)))
      .map((rule): RankedMatch => {
        const subject = subjectRank(rule, circumstances);
        // No answer to a look-up opens a resource.
        const isShut = resource !== undefined && layer !== 'user' && rule.verdict !== 'deny' && 'names' in action;
        const object = objectRank(rule, isShut ? { ...action, names: [] } : action, settings);
        return { layer, rule, ranks: [subject, object, detailRank(rule, action)] };
      })
      .filter((match) => !match.ranks.includes(NO_MATCH) && !isTooWide(match));
    const distinct = [...new Map(matches.map((match) => [match.ranks.join(), match])).values()];
    return matches.filter((match) => !distinct.some((other) => isNarrower(other, match)));
  };

  const mandatoryRules = [...narrowestMatches('admin'), ...(governed ? narrowestMatches('token') : [])];
  const rules = [...mandatoryRules, ...narrowestMatches('user')].map(({ layer, rule }) => ({ layer, rule }));
  const closed = resource !== undefined || opaque;
  const isStrict = settings.mode === 'strict' && !('path' in action && isDrivePath(action.path));
  const deniedByDefault = governed && ('address' in action || closed || isStrict);
  const mandatory = strictest(mandatoryRules, mandatoryRules.length === 0 && deniedByDefault ? 'deny' : 'allow');
  const verdict = strictest(rules, mandatory);
  const deciding = rules.filter(({ rule }) => rule.verdict === verdict);
  return { verdict, mandatory, rules, deciding, closed, resource: resource?.name };
}

function strictest(rules: readonly LayeredRule[], atLeast: Verdict): Verdict {
  return (
    VERDICTS.findLast((verdict) => verdict === atLeast || rules.some(({ rule }) => rule.verdict === verdict)) ?? atLeast
  );
}

function isNarrower({ ranks: a }: RankedMatch, { ranks: b }: RankedMatch): boolean {
  return a[0] >= b[0] && a[1] >= b[1] && a[2] >= b[2] && a.join() !== b.join();
}

/** Whether a rule's `program` means this one. Without a pin, it means whatever is at its path. */
export function namesProgram(named: Program, program: Program | undefined): boolean {
  return named.path === program?.path && (named.sha256 === undefined || named.sha256 === program.sha256);
}

function subjectRank(rule: Rule, { program, pid, ancestors, startedBy = [] }: Circumstances): number {
  const [named, candidates] = [rule.program, rule.programChildren ? [program, ...startedBy] : [program]];
  if (named && !candidates.some((each) => namesProgram(named, each))) return NO_MATCH;
  if (rule.pid === undefined) return rule.program ? 1 : 0;
  return rule.pid === pid || (rule.children && ancestors?.includes(rule.pid)) ? 2 : NO_MATCH;
}

function objectRank(
  object: { peers: readonly Peer[] } | { paths: readonly string[] } | Rule,
  action: Action,
  settings: SiteSettings,
): number {
  switch (action.event) {
    case 'connect':
    case 'listen':
      return highest('peers' in object ? object.peers : [], (peer) => peerRank(peer, action, settings));
    case 'read':
    case 'write':
    case 'exec':
      return highest('paths' in object ? object.paths : [], (path) => pathRank(path, action.path));
    case 'socket':
      // A socket rule has only details, so its object always matches. No resource holds a socket.
      return 'event' in object ? 0 : NO_MATCH;
    case 'capability':
      return 'capabilities' in object && object.capabilities.includes(action.capability) ? 0 : NO_MATCH;
  }
}

function peerRank(peer: Peer, action: Extract<Action, { port: number }>, settings: SiteSettings): number {
  const { event, address, names = [] } = action;
  if (isHostName(peer)) {
    const matches =
      event === 'connect' && names.some((name) => matchesName(peer, name) && mayMean(name, address, settings));
    // A name is as narrow as its address. A pattern is wider than that, and narrower than any range.
    return matches ? widthOf(address) + narrownessOf(peer) / EXACT : NO_MATCH;
  }
  if (peer === 'anywhere') return 0;
  if (peer === 'internet') return isInternet(address, settings) ? 1 : NO_MATCH;
  if (!contains(peer, address)) return NO_MATCH;
  return peer.length === 0 ? 0 : 1 + peer.length;
}

function pathRank(directory: string, path: string): number {
  return isBeneath(path, directory) ? depthOf(directory) : NO_MATCH;
}

function detailRank(rule: Rule, action: Action): number {
  // Each is undefined where the rule says nothing.
  const conditions: (boolean | undefined)[] = [];
  if ('peers' in rule && 'address' in action) {
    const hasPorts = action.protocol !== undefined && action.protocol !== 'icmp';
    conditions.push(
      rule.ports?.some(({ first, last }) => hasPorts && first <= action.port && action.port <= last),
      rule.protocols?.some((protocol) => protocol === action.protocol),
    );
  } else if (rule.event === 'socket' && action.event === 'socket') {
    conditions.push(
      rule.families?.includes(action.family),
      rule.types?.includes(action.type),
      rule.protocols?.some((protocol) => protocol === action.protocol),
    );
  }
  if (conditions.includes(false)) return NO_MATCH;
  return conditions.includes(true) ? 1 : 0;
}

function narrowestResource(action: Action, settings: SiteSettings): { name: string; rank: number } | undefined {
  return settings.resources
    .map(({ name, ranges, paths }) => ({ name, rank: objectRank({ peers: ranges, paths }, action, settings) }))
    .filter(({ rank }) => rank !== NO_MATCH)
    .sort((a, b) => b.rank - a.rank)[0];
}

function highest<Entry>(entries: readonly Entry[], rank: (entry: Entry) => number): number {
  return entries.reduce((best, entry) => Math.max(best, rank(entry)), NO_MATCH);
}
