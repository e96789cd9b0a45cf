/** Runs the JSON Schemas, and puts their findings in the words of the language. */
import { createRequire } from 'node:module';
import type { ErrorObject, ValidateFunction } from 'ajv';
import { listed, quoted } from '../../common/index.js';
import type { Path, ProblemCollector } from '../language/problems.js';
import { suggest } from '../language/suggest.js';

export type DocumentKind = 'policy' | 'site';

const NOUNS = { policy: 'a policy', site: 'a site file' };

const TYPE_WORDS: Readonly<Record<string, string>> = {
  string: 'text',
  integer: 'a whole number',
  boolean: 'true or false',
  object: 'keys with their values',
  array: 'a list',
};

/** Throws unless the normalised document has the shape of its kind. */
export function checkShape(kind: DocumentKind, document: unknown, problems: ProblemCollector): void {
  const first = errorsIn(document, kind, 'first-error');
  if (first.length === 0) return;
  const other = kind === 'site' ? 'policy' : 'site';
  if (looksLike(other, document) && !looksLike(kind, document)) {
    problems.add([], 'bad-value', `this is not ${NOUNS[kind]} but ${NOUNS[other]}`, 'are the two files swapped?');
    problems.throwIfAny();
  }
  const errors = (isSmall(document) ? errorsIn(document, kind, 'all-errors') : first).filter(
    ({ keyword, schemaPath }) => keyword !== 'if' && !schemaPath.includes('/oneOf/'),
  );
  // A misspelt key is also a missing one, and is reported once.
  const misspelt = new Set(
    errors.filter(({ keyword }) => keyword === 'additionalProperties').map(({ instancePath }) => instancePath),
  );
  const reported = new Set<string>();
  for (const error of errors) {
    const { keyword, instancePath } = error;
    const aboutKeys = keyword === 'required' || keyword === 'oneOf';
    if (aboutKeys && errors.length > 1 && (misspelt.has(instancePath) || typeof error.data !== 'object')) continue;
    if (keyword !== 'additionalProperties' && reported.has(instancePath)) continue;
    reported.add(instancePath);
    report(error, pathOf(document, instancePath), kind, problems);
  }
  problems.throwIfAny();
  throw new Error(`the ${kind} does not fit its schema`);
}

function looksLike(kind: DocumentKind, document: unknown): boolean {
  return typeof document === 'object' && document !== null && (kind === 'site' ? 'zones' : 'rules') in document;
}

function errorsIn(document: unknown, kind: DocumentKind, extent: 'first-error' | 'all-errors'): ErrorObject[] {
  const validate = (
    createRequire(import.meta.url)(`../schema/${extent}.cjs`) as Record<DocumentKind, ValidateFunction>
  )[kind];
  return validate(document) ? [] : (validate.errors ?? []);
}

/** Listing every error costs several objects for each value, which millions of wrong values would make fatal. */
function isSmall(document: unknown): boolean {
  const values = [document];
  for (const value of values) {
    const inner = typeof value === 'object' && value ? Object.values(value) : [];
    if (values.length + inner.length > 20_000) return false;
    values.push(...inner);
  }
  return true;
}

function pathOf(document: unknown, pointer: string): Path {
  let value = document;
  return pointer
    .split('/')
    .slice(1)
    .map((escaped) => {
      const step = Array.isArray(value) ? Number(escaped) : escaped.replaceAll('~1', '/').replaceAll('~0', '~');
      value = (value as Record<string | number, unknown>)[step];
      return step;
    });
}

function report(
  { keyword, params, data, parentSchema }: ErrorObject,
  path: Path,
  kind: DocumentKind,
  problems: ProblemCollector,
): void {
  const schema = parentSchema as { title?: string; properties?: object; oneOf?: { required: string[] }[] };
  const key = path.findLast((step) => typeof step === 'string');
  const subject = key === undefined ? NOUNS[kind] : quoted(key);
  const wrong = (fault: string): void => problems.add(path, 'bad-value', `${subject} ${fault}`);
  switch (keyword) {
    case 'additionalProperties': {
      const unknown = String(params.additionalProperty);
      const hint = suggest(unknown, Object.keys(schema.properties ?? {}));
      return problems.add([...path, unknown], 'unknown-key', `unknown key ${quoted(unknown)}`, hint, 'key');
    }
    case 'required':
      return problems.add(path, 'missing-key', `${subject} needs the key "${params.missingProperty}"`);
    case 'oneOf': {
      const choices = schema.oneOf?.flatMap(({ required }) => required) ?? [];
      const code = params.passingSchemas ? 'misplaced-key' : 'missing-key';
      return problems.add(path, code, `each entry of ${subject} needs exactly one of ${listed(choices)}`);
    }
    case 'enum': {
      const valid = (params.allowedValues as unknown[]).map(String);
      if (typeof data !== 'string' || key === 'version') return wrong(`must be ${listed(valid, 'or')}${found(data)}`);
      return problems.add(path, 'unknown-name', `unknown ${schema.title ?? key} ${quoted(data)}`, suggest(data, valid));
    }
    case 'type': {
      const types = [params.type].flat().map((type: string) => TYPE_WORDS[type] ?? type);
      const fault = `must be ${schema.title ?? listed(types, 'or')}${found(data)}`;
      if (params.type !== 'object' || typeof data !== 'string') return wrong(fault);
      const entry = typeof path.at(-1) === 'number' ? `each entry of ${subject}` : subject;
      const hint = /^[\w-]+:\S/.test(data) ? 'put a space after the colon' : undefined;
      return problems.add(path, 'bad-value', `${entry} ${fault}`, hint);
    }
    case 'pattern':
      return wrong(`must be ${schema.title}${found(data)}`);
    case 'maxLength':
      return wrong(`is longer than ${params.limit} characters`);
    case 'minimum':
    case 'maximum':
      return wrong(`must be at ${keyword === 'minimum' ? 'least' : 'most'} ${params.limit}${found(data)}`);
    default:
      return wrong('is empty');
  }
}

function found(data: unknown): string {
  if (Array.isArray(data)) return ', not a list';
  return typeof data === 'object' ? '' : `, not ${quoted(String(data))}`;
}
