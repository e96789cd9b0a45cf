export interface Target {
  file: string;
  /** The likeliest to fail first. */
  tests: string[];
  /** The beginnings of the changes that are left out, because none could let an excess or a forgery through. */
  harmless: string[];
}

const ceiling = ['cases', 'random'].map((name) => `test/unit/ceiling/${name}.test.ts`);
const signed = (...names: string[]) => names.map((name) => `test/unit/signed/${name}.test.ts`);

export const TARGETS: Target[] = [
  {
    file: 'policy-schema/analysis/ceiling.ts',
    tests: ceiling,
    harmless: [
      // These only save work, or limit it.
      '!named.some(isInHome) => false',
      'program !== undefined && isInHome(program) => program !== undefined',
      'programInHome => true',
      "!programInHome && !items.some(({ rule }) => 'paths' in rule) => false",
      "!items.some(({ rule }) => 'peers' in rule) || naming",
      "!('address' in target) || target.address.host",
      'budget.spend(countEntries(',
      // These only try again what has been tried.
      'end > 1',
      'set < 2 **',
      // The rules of one event all have paths, or peers, or neither.
      'items.some =>',
      "'peers' in rule && (rule.ports ?? rule.protocols) !== undefined => (",
    ],
  },
  {
    file: 'policy-schema/analysis/aliasing.ts',
    tests: ceiling,
    harmless: [
      // These only try again what has been tried.
      'queued.size < queued.add(',
      'facts.length === 0',
      // The limit is a round number.
      'queued.size > MOST_ALIASINGS => queued',
    ],
  },
  {
    file: 'policy-schema/signed/chain.ts',
    tests: signed('verify', 'dual-control', 'revocations', 'replacements'),
    harmless: [],
  },
  {
    file: 'policy-schema/signed/verify.ts',
    tests: signed('verify', 'dual-control', 'root', 'revocations'),
    harmless: [],
  },
  { file: 'policy-schema/signed/root.ts', tests: signed('root', 'verify'), harmless: [] },
  { file: 'policy-schema/signed/site.ts', tests: signed('root', 'verify'), harmless: [] },
  { file: 'policy-schema/signed/dual-control.ts', tests: signed('dual-control'), harmless: [] },
  { file: 'policy-schema/signed/replacements.ts', tests: signed('replacements'), harmless: [] },
  {
    file: 'policy-schema/analysis/reach.ts',
    tests: signed('reach'),
    harmless: [
      // It only saves work.
      'names.length === 0',
      // It narrows a type.
      "typeof peer === 'object' && LOOPBACK.some((range) => contains(range, peer) || contains(peer, range)) => LOOPBACK",
    ],
  },
  {
    file: 'policy-schema/signed/revocations.ts',
    tests: signed('revocations', 'replacements', 'dual-control'),
    harmless: [
      // The root's lists are compared only with each other.
      'list.chain.slice(-1).some',
      // A cache.
      'indexes.set(',
    ],
  },
];
