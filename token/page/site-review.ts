/** A site file in words, as it is shown before the root signs it. */
import {
  compileSite,
  compileSiteRules,
  describeRule,
  digestOf,
  type Rule,
  type SiteDocument,
} from '../../policy-schema/index.js';
import type { Facts } from './state.js';

/** Any other key is shown as it is written, so that nothing is signed unseen. */
const IN_WORDS =
  'version serial organisation timezone mode governed zones resources always without-token dual-control tokens'.split(
    ' ',
  );

const fingerprint = (pem: string): string => digestOf(Buffer.from(pem)).slice(0, 8);

const asWritten = (value: unknown): string =>
  JSON.stringify(value, (key, each: unknown) => (key === 'ca' ? `certificate ${fingerprint(`${each}`)}` : each), 1);

function linesOf(document: SiteDocument): Map<string, string> {
  const site = compileSite(document);
  const { always, withoutToken } = compileSiteRules(site, '/home/anyone');
  const { organisation, timezone, mode, governed, zones, resources = {}, tokens = {} } = document;
  const words = (rules: readonly Rule[]): string =>
    rules.map((rule) => describeRule(rule, site, Infinity)).join('; ') || 'nothing';
  const makers = Object.entries(tokens.makers ?? {}).map(([name, pem]) => `${name} (certificate ${fingerprint(pem)})`);
  const lines: (readonly [string, string | undefined | false])[] = [
    ['Organisation', organisation],
    ['Time zone', timezone],
    [
      'Needs a token',
      [...(governed.users ?? []), ...(governed.groups ?? []).map((group) => `the group ${group}`)].join(', '),
    ],
    ...Object.entries(zones).map(([name, ranges]) => [`Zone ${name}`, ranges.join(', ')] as const),
    ...Object.entries(resources).map(
      ([name, parts]) => [`Resource ${name}`, Object.values(parts).flat().join(', ')] as const,
    ),
    ['Everyone', words(always)],
    ['Without a token', words(withoutToken)],
    ['Other files', mode === 'strict' ? 'are denied unless a rule allows them' : 'are allowed'],
    ['Takes two officers', document['dual-control']?.join(', ') || 'nothing'],
    ['Token makers', makers.join(', ') || 'any, unchecked'],
    ['Tokens without a sensor', tokens['pin-only'] && 'may log in by PIN'],
    ['Pulling a token', tokens['on-removal'] === 'none' && 'does not lock the screen'],
    ['Keyring recovery key', tokens['recovery-key'] && fingerprint(tokens['recovery-key'])],
    ...Object.entries(document).flatMap(([key, value]) =>
      IN_WORDS.includes(key) ? [] : [[key, asWritten(value)] as const],
    ),
  ];
  return new Map(lines.flatMap(([label, value]) => (value ? [[label, value] as const] : [])));
}

/** All of it or, given the site as it is, only what changes. */
export function siteReview(next: SiteDocument, current?: SiteDocument): Facts {
  const after = linesOf(next);
  if (!current) return [...after];
  const before = linesOf(current);
  const changes = [...new Set([...after.keys(), ...before.keys()])]
    .filter((label) => before.get(label) !== after.get(label))
    .map(
      (label) =>
        [
          label,
          `${after.get(label) ?? 'removed'} (${before.has(label) ? `was ${before.get(label)}` : 'new'})`,
        ] as const,
    );
  return [['Edition', `${next.serial}`], ...changes];
}
