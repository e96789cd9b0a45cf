import { listed, print } from '../../common/index.js';
import { effectiveRulesOf } from '../analysis/policies.js';
import type { Site } from '../compile/site.js';
import { dayName, describeRule, describeWindow } from '../describe.js';
import { DAY, isOpen } from '../language/time.js';
import { readPolicyFile } from '../read/read.js';
import type { Rule, Window } from '../rules.js';
import { type CommonOptions, loadSite, printJson } from './common.js';

const CELL = 30;

export function show(file: string, options: CommonOptions): void {
  const site = loadSite(options.site);
  const policy = readPolicyFile(file);
  const { name, description } = policy.document;
  const { token, admin } = effectiveRulesOf(policy, site);
  const { timezone, mode } = site.settings;
  const words = (rule: Rule): string => describeRule(rule, site, Infinity);
  if (options.json) {
    const toJson = (rule: Rule): object => ({
      verdict: rule.verdict,
      event: rule.event,
      line: rule.origin.line,
      text: words(rule),
    });
    return printJson({
      name,
      description,
      timezone,
      mode,
      rules: token.map(toJson),
      always: admin.map(toJson),
      otherwise: defaults(site),
    });
  }
  const section = (title: string, lines: readonly string[]): string[] =>
    lines.length > 0 ? ['', title, ...lines.map((line) => `  ${line}`)] : [];
  const windows = new Map(
    [...token, ...admin].flatMap(({ when }) => (when ? [[describeWindow(when), when] as const] : [])),
  );
  print([
    description ? `${name}: ${description.replace(/\s+/g, ' ')}` : name,
    ...section('The holder', token.map(words)),
    ...section(`Everyone governed at ${site.document.organisation}`, admin.map(words)),
    ...section('Where no rule applies', defaults(site)),
    ...[...windows].flatMap(([title, window]) => section(`${title} (${timezone})`, chart(window))),
  ]);
}

function defaults({ settings: { mode, resources, dns } }: Site): string[] {
  const names = resources.map(({ name }) => name);
  return [
    'connecting and listening are denied',
    ...(dns ? ['a name resolves only if the holder may reach it'] : []),
    ...(names.length > 0 ? [`${listed(names)} ${names.length > 1 ? 'are' : 'is'} closed, even to a wider rule`] : []),
    mode === 'strict'
      ? 'everything else is denied too, because the site is strict'
      : 'other files, ordinary sockets and capabilities are allowed',
  ];
}

/** A row for each day and a cell for each half hour: `#` when open throughout, `+` when open for a part. */
function chart(window: Window): string[] {
  const cell = (start: number): string => {
    const open = Array.from({ length: CELL }, (_, offset) => isOpen(window, start + offset));
    return open.every(Boolean) ? '#' : open.some(Boolean) ? '+' : '.';
  };
  const row = (day: number): string =>
    Array.from({ length: DAY / CELL }, (_, at) => cell(day * DAY + at * CELL)).join('');
  const hours = Array.from({ length: 9 }, (_, at) => String(at * 3).padEnd(180 / CELL)).join('');
  return [
    `    ${hours.trimEnd()}`,
    ...Array.from({ length: 7 }, (_, day) => `${dayName(day).slice(0, 3)} ${row(day)}`),
  ];
}
