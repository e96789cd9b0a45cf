import type { PolicyDocument, SiteDocument } from '../language/documents.js';
import { yamlLibrary } from './yaml.js';

/** A document as YAML, laid out as a person would: one rule to a paragraph, and one test or list to a line. */
export function formatDocument(document: PolicyDocument | SiteDocument): string {
  const { dump } = yamlLibrary();
  // The reader drops spaces around a value. A closing slash keeps those that end a file's name.
  const plain = JSON.parse(
    JSON.stringify(document, (_, value: unknown) =>
      typeof value === 'string' && /^~?\/.*\s$/s.test(value) ? `${value}/` : value,
    ),
  ) as object;
  const sections = Object.entries(plain).map(([key, value]: [string, unknown]) => {
    const flowLevel = ['rules', 'always', 'without-token'].includes(key) ? 3 : 2;
    return (typeof value === 'object' ? '\n' : '') + dump({ [key]: value }, { flowLevel, lineWidth: -1 });
  });
  return sections.join('');
}
