import type { PolicyDocument, SiteDocument } from '../language/documents.js';
import { needsQuotes } from '../language/typos.js';
import { yamlLibrary } from './yaml.js';

/** A document as YAML, laid out as a person would: one rule to a paragraph, and one test or list to a line. */
export function formatDocument(document: PolicyDocument | SiteDocument): string {
  const { dump } = yamlLibrary();
  let forceQuotes = false;
  const protect = (_: string, value: unknown): unknown => {
    if (typeof value !== 'string') return value;
    forceQuotes ||= needsQuotes(value);
    // The reader drops spaces around a value. A closing slash keeps those that end a file's name.
    return /^~?\/.*\s$/s.test(value) ? `${value}/` : value;
  };
  const plain = JSON.parse(JSON.stringify(document, protect)) as object;
  const sections = Object.entries(plain).map(([key, value]: [string, unknown]) => {
    const flowLevel = ['rules', 'always', 'without-token'].includes(key) ? 3 : 2;
    return (typeof value === 'object' ? '\n' : '') + dump({ [key]: value }, { flowLevel, forceQuotes, lineWidth: -1 });
  });
  return sections.join('');
}
