/** A role's YAML as the fields of a form. It takes the values as they are written, so that a faulty role has a form too. */
import { type Document, parseDocument } from 'yaml';
import { eachDayOf, type Verdict } from '../../../policy-schema/index.js';

export interface RuleForm {
  readonly verdict: Verdict;
  readonly events: readonly string[];
  /** The key that names the rule's objects. A rule on sockets or capabilities has none that the form edits. */
  readonly targetKey?: 'to' | 'from' | 'paths';
  readonly targets: readonly string[];
  readonly ports: string;
  readonly program: string;
  readonly days: readonly string[];
  readonly hours: string;
  /** What only the YAML can change. */
  readonly otherKeys: readonly string[];
}

export interface RoleForm {
  readonly name: string;
  readonly description: string;
  readonly rules: readonly RuleForm[];
}

type Fields = Readonly<Record<string, unknown>>;

export const VERDICTS = ['allow', 'ask', 'deny'] as const;
export const EVERY_DAY = eachDayOf(['mon-sun']);

const fieldsOf = (value: unknown): Fields | undefined =>
  typeof value === 'object' && value !== null && !Array.isArray(value) ? (value as Fields) : undefined;

const textOf = (value: unknown): string => (typeof value === 'string' ? value : '');

/** As in the language, one value stands for a list of it, and commas separate anything but paths. */
export function listOf(value: unknown, key: string): string[] {
  const items = Array.isArray(value) ? value.map(textOf) : key === 'paths' ? [textOf(value)] : textOf(value).split(',');
  return items.map((item) => item.trim()).filter(Boolean);
}

export function daysOf(value: unknown): string[] {
  if (value === undefined) return EVERY_DAY;
  try {
    return eachDayOf(
      listOf(value, 'days').map((text) =>
        text
          .toLowerCase()
          .replace(/\s/g, '')
          .replace(/([a-z]{3})[a-z]*/g, '$1'),
      ),
    );
  } catch {
    // The check of the whole role names the fault.
    return [];
  }
}

/** Every value stays text, as it does for the language's own reader. Undefined if the form could not show it. */
export function parseRole(yaml: string): { document: Document; fields: Fields; rules: Fields[] } | undefined {
  const document: Document = parseDocument(yaml, { schema: 'failsafe' });
  if (document.errors.length > 0) return undefined;
  try {
    const fields = fieldsOf(document.toJS());
    const rules: unknown = fields?.rules || [];
    return fields && Array.isArray(rules) && rules.every(fieldsOf) ? { document, fields, rules } : undefined;
  } catch {
    // An alias without its anchor, or too many of them.
    return undefined;
  }
}

export const verdictOf = (rule: Fields): Verdict => VERDICTS.find((verdict) => verdict in rule) ?? 'allow';

function ruleForm(rule: Fields): RuleForm {
  const verdict = verdictOf(rule);
  const events = listOf(rule[verdict], verdict).map((event) => event.toLowerCase());
  const targetKey = (['to', 'from', 'paths'] as const).find((key) => key in rule);
  const when = fieldsOf(rule.when);
  const shown = [verdict, targetKey, 'ports', 'when', typeof rule.program === 'string' && 'program'];
  return {
    verdict,
    events,
    targetKey,
    targets: targetKey ? listOf(rule[targetKey], targetKey) : [],
    ports: listOf(rule.ports, 'ports').join(', '),
    program: textOf(rule.program),
    days: daysOf(when?.days),
    hours: textOf(when?.hours),
    otherKeys: Object.keys(rule).filter((key) => !shown.includes(key)),
  };
}

export function formOf(yaml: string): RoleForm | undefined {
  const role = parseRole(yaml);
  return (
    role && {
      name: textOf(role.fields.name),
      description: textOf(role.fields.description),
      rules: role.rules.map(ruleForm),
    }
  );
}
