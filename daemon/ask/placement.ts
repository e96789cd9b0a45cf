/**
 * Makes rules of remembered answers, so that the kernel decides without asking again.
 *
 * Such a rule is so specific that it would outrank a denial as readily as the question. It is therefore placed in a
 * layer only for the hours at which that layer would put this very question to the one who answered it.
 */
import { realPath } from '../../common/index.js';
import type { BoundRule } from '../../kernel/index.js';
import { decide, FAMILIES, isDrivePath, turningPoints, WEEK, windowsOf } from '../../policy-schema/index.js';
import type { Action, Layer, Rule, SiteSettings } from '../../policy-schema/index.js';
import { actionOf } from '../audit/access.js';
import type { AnswerRecord } from './answers.js';
import { audienceOf, isSameAudience } from './audience.js';

export const REMEMBERED = 'remembered answers';

const AF_UNIX = FAMILIES.number('unix');

export interface TargetLayer {
  readonly settings: SiteSettings;
  readonly governed: boolean;
  readonly layer: Layer;
  readonly rules: readonly Rule[];
}

export function answerRules(answers: readonly AnswerRecord[], target: TargetLayer): BoundRule[] {
  const asked = new Set(target.rules.filter(({ verdict }) => verdict === 'ask').map(({ event }) => event));
  const relevant = answers.filter(({ attempt }) => asked.has(attempt.event));
  if (relevant.length === 0) return [];

  // The kernel follows symbolic links in rules and reports real paths, so the evaluator must see them the same way.
  const originals = new Map(
    target.rules.filter(({ event }) => asked.has(event)).map((rule) => [withRealPaths(rule), rule]),
  );
  const rules = [...originals.keys()];
  const resources = target.settings.resources.map((resource) => ({ ...resource, paths: realPathsOf(resource) }));
  const set = {
    settings: { ...target.settings, resources },
    governed: target.governed,
    admin: [],
    token: [],
    user: [],
    [target.layer]: rules,
  };
  const minutes = turningPoints(rules.map(({ when }) => when));

  const forebears = rules.flatMap(({ program, programChildren }) => (program && programChildren ? [program] : []));
  const descents = [[], ...forebears.map((program) => [program])];

  return relevant.flatMap((answer) => {
    const { program: path, pid, ancestors, person } = answer;
    const action = bare(actionOf(answer.attempt));
    const rule = ruleOf(answer, action);
    if (!rule) return [];
    // Whichever build of the program runs, pinned by some rule or not, and whichever program started it.
    const pins = new Set([
      undefined,
      ...rules.map(({ program }) => (program?.path === path ? program?.sha256 : undefined)),
    ]);
    const callers = [...pins].flatMap((sha256) => {
      const program = path === undefined ? undefined : { path, sha256 };
      return descents.map((startedBy) => ({ program, pid, ancestors, startedBy }));
    });
    const asksAt = (minute: number): boolean =>
      callers.every((caller) => {
        const objections = decide(set, action, { ...caller, minute }).rules.filter(
          (each) => each.rule.verdict !== 'allow',
        );
        const isOurs = (each: Rule): boolean =>
          each.verdict === 'ask' && isSameAudience(audienceOf(originals.get(each) ?? each, person), answer);
        return objections.length > 0 && objections.every((each) => isOurs(each.rule));
      });
    const spans = minutes
      .map((first, index) => ({ first, last: (minutes[index + 1] ?? WEEK) - 1 }))
      .filter(({ first }) => asksAt(first));
    return spans.length === minutes.length ? [rule] : windowsOf(spans).map((when) => ({ ...rule, when }));
  });
}

/** A rule for a path or an address cannot answer for a drive or a name. Such a question comes again, and is recalled. */
function bare(action: Action): Action {
  if ('path' in action) return { ...action, drive: undefined };
  return 'address' in action ? { ...action, names: undefined } : action;
}

/** Nothing, where the language cannot say exactly this much. */
function ruleOf({ id, verdict, program, pid, started }: AnswerRecord, action: Action): BoundRule | undefined {
  const base = {
    verdict,
    origin: { source: REMEMBERED, index: id - 1 },
    // The user may own these paths, and could otherwise turn one into a link to something never asked about.
    literal: true as const,
    answer: true as const,
    ...(program !== undefined && { program: { path: program } }),
    ...(pid !== undefined && { pid, started }),
  };
  switch (action.event) {
    case 'read':
    case 'write':
    case 'exec':
      return action.path.startsWith('/') ? { ...base, event: action.event, paths: [action.path] } : undefined;
    case 'capability':
      return { ...base, event: action.event, capabilities: [action.capability] };
    case 'socket': {
      const { event, family, type, protocol } = action;
      if (!protocol && family !== AF_UNIX) return undefined;
      return { ...base, event, families: [family], types: [type], protocols: protocol && [protocol] };
    }
    case 'connect':
    case 'listen': {
      const { event, address, port, protocol } = action;
      if (!protocol) return undefined;
      const peers = [{ ...address, length: address.family === 4 ? 32 : 128 }];
      const ports = protocol === 'icmp' ? undefined : [{ first: port, last: port }];
      return { ...base, event, peers, protocols: [protocol], ports };
    }
    default:
      action satisfies never;
      return undefined;
  }
}

function withRealPaths(rule: Rule): Rule {
  const program = rule.program && { ...rule.program, path: realPath(rule.program.path) };
  return 'paths' in rule ? { ...rule, program, paths: realPathsOf(rule) } : { ...rule, program };
}

function realPathsOf({ paths }: { readonly paths: readonly string[] }): string[] {
  return paths.map((path) => (isDrivePath(path) ? path : realPath(path)));
}
