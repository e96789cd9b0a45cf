/** From a file, or from a value that someone else parsed, to a checked document. */
import { closeSync, openSync, readSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import type { PolicyDocument, SiteDocument, WrittenRule } from '../language/documents.js';
import { PolicyError, ProblemCollector, type Source } from '../language/problems.js';
import { decodeText, LARGEST_FILE } from './decode.js';
import { checkPolicySemantics, checkSiteSemantics } from './semantics.js';
import { checkShape } from './shape.js';
import { normalisePolicy, normaliseSite } from './normalise.js';
import { parseYaml } from './yaml.js';

/** A document, with the means to find the line and column of each of its values. */
export interface Loaded<Document> {
  readonly document: Document;
  readonly source: Source;
}

export function readPolicy(content: Uint8Array | string, name: string): Loaded<PolicyDocument> {
  const { value, source } = parse(content, name);
  return { document: validatePolicy(value, source), source };
}

export function readSite(content: Uint8Array | string, name: string): Loaded<SiteDocument> {
  const { value, source } = parse(content, name);
  return { document: validateSite(value, source), source };
}

/** `-` is standard input. */
export function readPolicyFile(path: string): Loaded<PolicyDocument> {
  return readPolicy(readBounded(path), path === '-' ? 'stdin' : path);
}

export function readSiteFile(path: string): Loaded<SiteDocument> {
  return readSite(readBounded(path), path === '-' ? 'stdin' : path);
}

/** Gives a normalised copy. The site's names are checked when the rules are compiled. */
export function validatePolicy(value: unknown, source: Source = { name: 'policy' }): PolicyDocument {
  const problems = new ProblemCollector(source);
  const document = normalisePolicy(value) as PolicyDocument;
  checkShape('policy', document, problems);
  checkPolicySemantics(document, problems);
  problems.throwIfAny();
  return document;
}

export function validateSite(value: unknown, source: Source = { name: 'site' }): SiteDocument {
  const problems = new ProblemCollector(source);
  const document = normaliseSite(value) as SiteDocument;
  checkShape('site', document, problems);
  checkSiteSemantics(document, problems);
  problems.throwIfAny();
  return document;
}

/** For the bare list of rules that a plug-in sends. */
export function validateRules(rules: unknown, name: string): readonly WrittenRule[] {
  return validatePolicy({ version: 1, name: 'rules', rules }, { name }).rules;
}

function parse(content: Uint8Array | string, name: string): ReturnType<typeof parseYaml> {
  const problems = new ProblemCollector({ name });
  const text = problems.attempt([], () => decodeText(content));
  if (text?.trim() === '')
    problems.add([], 'bad-syntax', 'the file is empty', '"pulse-policy init" writes one to start from');
  problems.throwIfAny();
  return parseYaml(text ?? '', name);
}

/** Stops one byte past the limit, so that a huge file or an endless pipe is refused at once. */
function readBounded(path: string): Uint8Array {
  const buffer = Buffer.allocUnsafe(LARGEST_FILE + 1);
  let [file, length] = [0, 0];
  try {
    if (path !== '-') file = openSync(path, 'r');
    for (let count = 1; count > 0 && length < buffer.length; length += count) {
      count = readSync(file, buffer, length, buffer.length - length, null);
    }
    return buffer.subarray(0, length);
  } catch (error) {
    const { errno = 0, message } = error as NodeJS.ErrnoException;
    const cause = getSystemErrorMap().get(errno)?.[1] ?? message;
    throw new PolicyError([{ code: 'unreadable', message: `cannot read the file: ${cause}`, file: path, path: [] }]);
  } finally {
    if (file !== 0) closeSync(file);
  }
}
