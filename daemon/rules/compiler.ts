/**
 * Compiles written rules against the site and the present addresses of host names. While nothing that a result
 * depends on has changed, it is the very same array, which is how the tables know what not to rebuild.
 */
import { PulseError } from '../../common/index.js';
import * as language from '../../policy-schema/index.js';
import type { Rule, Site, SiteDocument, WrittenRule } from '../../policy-schema/index.js';
import { ProtocolError } from '../client/index.js';
import type { HostCache } from './hosts.js';

export interface RuleList {
  readonly name: string;
  readonly rules: readonly WrittenRule[];
  readonly permit?: language.RuleOptions['permit'];
  /** The site to read the rules by, once the one in force has dropped a name that they use. */
  readonly site?: SiteDocument;
}

export interface CompileTarget {
  readonly home?: string;
  /** Whether the site's resources bind these rules. */
  readonly closed: boolean;
  /** Whether they are a governed person's, whose own look-ups can count. As `closed`, unless given. */
  readonly governed?: boolean;
}

interface Memo {
  readonly document: SiteDocument;
  readonly names: readonly string[];
  readonly usesHome: boolean;
  site?: Site;
  addresses?: string;
  readonly results: Map<string, readonly Rule[]>;
}

interface SiteMemo {
  readonly names: readonly string[];
  addresses?: string;
  site?: Site;
}

const NO_RULES: readonly WrittenRule[] = [];

/** Until a site is installed nobody is governed, and plug-ins' rules are read by this. */
export const NO_SITE: SiteDocument = {
  version: 1,
  organisation: 'none',
  serial: 0,
  timezone: 'UTC',
  governed: {},
  zones: { intranet: [] },
};

export class Compiler {
  readonly #memos = {
    governed: new WeakMap<readonly WrittenRule[], Memo>(),
    others: new WeakMap<readonly WrittenRule[], Memo>(),
  };
  readonly #sites = new WeakMap<SiteDocument, SiteMemo>();

  constructor(
    private readonly hosts: HostCache,
    private readonly inForce: () => SiteDocument | undefined,
  ) {}

  get site(): Site {
    return this.expand(this.inForce() ?? NO_SITE);
  }

  expand(document: SiteDocument): Site {
    const memo = this.#siteMemo(document);
    const addresses = this.hosts.fingerprint(memo.names);
    if (!memo.site || memo.addresses !== addresses) {
      memo.site = language.compileSite(document, { hosts: this.hosts.get(memo.names) });
      memo.addresses = addresses;
    }
    return memo.site;
  }

  siteRules(name: 'always' | 'without-token', home?: string): readonly Rule[] {
    return this.compile({ name, rules: this.site.document[name] ?? NO_RULES }, { home, closed: true });
  }

  compile(list: RuleList, target: CompileTarget): readonly Rule[] {
    const { governed = target.closed } = target;
    const memo = this.#memo(list, governed);
    const site = list.site ? this.expand(list.site) : this.site;
    const addresses = this.hosts.fingerprint(memo.names);
    if (memo.site !== site || memo.addresses !== addresses) memo.results.clear();
    Object.assign(memo, { site, addresses });

    const home = memo.usesHome ? target.home : undefined;
    const ignoreResources = !target.closed && site.unresolved.length > 0;
    const key = `${ignoreResources} ${home}`;
    const options = { site, source: list.name, home, permit: list.permit, ignoreResources, ignoreLookUps: !governed };
    const rules =
      memo.results.get(key) ??
      asInvalid(() => language.compileRules(list.rules, { ...options, hosts: this.hosts.get(memo.names) }));
    memo.results.set(key, rules);
    return rules;
  }

  /** Those that pulsed must look up itself. */
  hostNames(list: Pick<RuleList, 'rules' | 'site'>, { governed }: { readonly governed: boolean }): readonly string[] {
    return this.#memo(list, governed).names;
  }

  hostNamesOfSite(document: SiteDocument): readonly string[] {
    return this.#siteMemo(document).names;
  }

  #siteMemo(document: SiteDocument): SiteMemo {
    const memo = this.#sites.get(document) ?? { names: language.hostNames(document) };
    this.#sites.set(document, memo);
    return memo;
  }

  #memo({ rules, site }: Pick<RuleList, 'rules' | 'site'>, governed: boolean): Memo {
    const document = site ?? this.inForce() ?? NO_SITE;
    const memos = this.#memos[governed ? 'governed' : 'others'];
    const known = memos.get(rules);
    if (known?.document === document) return known;
    const names = language.polledNames(rules, document, { governed });
    const memo = { document, names, usesHome: rules.some(usesHome), results: new Map() };
    memos.set(rules, memo);
    return memo;
  }
}

export function usesHome({ paths, program }: WrittenRule): boolean {
  return (program?.startsWith('~') || paths?.some((path) => path.startsWith('~'))) ?? false;
}

export function validated(rules: unknown, name: string): readonly WrittenRule[] {
  return asInvalid(() => language.validateRules(rules, name));
}

function asInvalid<T>(action: () => T): T {
  try {
    return action();
  } catch (error) {
    return throwAsInvalid(error);
  }
}

/** Turns a refusal by the language or the signed formats into one of the protocol's. */
export function throwAsInvalid(error: unknown): never {
  if (error instanceof ProtocolError || !(error instanceof PulseError)) throw error;
  throw new ProtocolError('invalid', error.hint === undefined ? error.message : `${error.message}; ${error.hint}`);
}
