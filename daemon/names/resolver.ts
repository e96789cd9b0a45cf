/** Answers one person's queries: judges the name, asks the workstation's servers, and opens the addresses before replying. */
import {
  type Address,
  assumedAddress,
  bestDecision,
  type Decision,
  isHostName,
  isInternal,
  type LookUp,
  minuteOfWeek,
  parseAddress,
  reachesInside,
  type RuleLists,
  SOMEWHERE_OUTSIDE,
} from '../../policy-schema/index.js';
import { BoundedMap } from './bounded-map.js';
import {
  type DnsRecord,
  failure,
  isUsableName,
  type Query,
  RCODE,
  type Reply,
  type Response,
  TYPE,
} from './messages.js';
import { reversedAddress } from './reverse.js';

/** How long an address stays open after its TTL, for programs that keep an answer a little longer than they should. */
export const GRACE_SECONDS = 300;
export const LONGEST_TTL_SECONDS = 3600;
/** The most that a program is told. After the token has been out, it then soon asks again, which opens the address anew. */
export const TOLD_TTL_SECONDS = 30;
const NEGATIVE_TTL_SECONDS = 10;
const MOST_CACHED = 1024;
const MOST_CACHED_RECORDS = 64;
const MOST_CNAMES = 16;
const MOST_ORIGINS = 8;
const MOST_SERVICES = 16;
const REPEAT_MS = 2000;
/** When this name does not exist, Firefox leaves DNS over HTTPS off unless its user has turned it on. */
const FIREFOX_CANARY = 'use-application-dns.net';

/** What a resolver needs of pulsed, for its one person. */
export interface ResolverContext {
  rules(): RuleLists;
  ask(name: string, type: number): Promise<Response | undefined>;
  /** The addresses of a name that pulsed looks up itself, and the names by which the person has found an address. */
  addressesOf(name: string): readonly Address[];
  namesOf(address: Address): readonly string[];
  /** Resolves once the kernel knows of them. `until` is on the wall clock. */
  open(lookUps: readonly LookUp[], until: number): Promise<void>;
  /** Whether the person is in an audit-only trial. */
  isOnTrial(): boolean;
  record(name: string, decision: Decision, outcome: 'deny' | 'trial'): void;
}

/** A response, with only the records that lead from the name to its data. */
interface Answer extends Reply {
  /** The name, and then each CNAME's target. */
  readonly chain: readonly string[];
  readonly addresses: readonly Address[];
  readonly until: number;
}

class Unanswered extends Error {}

export class Resolver {
  readonly #cache = new BoundedMap<string, Answer>(MOST_CACHED);
  readonly #underWay = new Map<string, Promise<Answer>>();
  /** Some programs ask again for a CNAME's target, which then counts as the names that led to it. */
  readonly #aliases = new BoundedMap<string, { readonly origins: readonly string[]; readonly until: number }>(
    MOST_CACHED,
  );
  #lastRefusal = { name: '', at: -Infinity };

  constructor(private readonly context: ResolverContext) {}

  /** A denial is NXDOMAIN, which lets a search list go on. A failure is SERVFAIL, which nobody takes for an answer. */
  async answer({ name, type }: Query): Promise<Reply> {
    if (name === undefined) return failure(RCODE.nxDomain);
    const origins = [...new Set([name, ...this.#originsOf(name)])];
    if (!this.#mayAsk(name, origins)) return failure(RCODE.nxDomain);
    // These records can hint at addresses that nothing has opened. A program does without them.
    if (type === TYPE.https || type === TYPE.svcb) return failure(RCODE.ok);
    try {
      const answer = await this.#fetch(name, type);
      const records = await this.#disclosed(answer, type, origins);
      // The grant may have ended meanwhile.
      if (!records || !this.#mayAsk(name, origins)) return failure(RCODE.nxDomain);
      await this.#open(answer, records, origins);
      const ttl = Math.min(Math.max(0, Math.floor((answer.until - Date.now()) / 1000)), TOLD_TTL_SECONDS);
      return { rcode: answer.rcode, records: records.map((record) => ({ ...record, ttl })) };
    } catch (error) {
      if (error instanceof Unanswered) return failure(RCODE.servFail);
      throw error;
    }
  }

  #originsOf(name: string): readonly string[] {
    const alias = this.#aliases.get(name);
    return alias && alias.until > Date.now() ? alias.origins : [];
  }

  #decide(address: Address, names: readonly string[]): Decision {
    const rules = this.context.rules();
    return bestDecision(rules, address, names, minuteOfWeek(new Date(), rules.settings.timezone));
  }

  /** Whether the query may leave the workstation. */
  #mayAsk(name: string, origins: readonly string[]): boolean {
    if (!this.context.rules().settings.dns) return true;
    if (name === FIREFOX_CANARY) return false;
    // Programs look up every address that they meet, so a refusal of that is no news.
    if (/(^|\.)(in-addr|ip6)\.arpa$/.test(name)) {
      const address = reversedAddress(name);
      return address !== undefined && this.#decide(address, this.context.namesOf(address)).verdict !== 'deny';
    }
    const refusal = this.#refusalOf(name);
    if (!refusal) return true;
    const isAlias = !isByName(refusal) && origins.slice(1).some((origin) => !this.#refusalOf(origin));
    return isAlias || this.#isExcused(name, refusal);
  }

  /** Only its answer shows what an internal name names, so for one this asks merely whether it could be reachable. */
  #refusalOf(name: string): Decision | undefined {
    const rules = this.context.rules();
    const { settings } = rules;
    const isInside = isInternal(name, settings);
    const assumed = this.#decide(assumedAddress(name, settings), [name]);
    if (assumed.verdict !== 'deny') return undefined;
    if (isByName(assumed)) return assumed;
    const others = [...this.context.addressesOf(name), ...(isInside ? [] : SOMEWHERE_OUTSIDE.slice(1))];
    if (others.some((address) => this.#decide(address, [name]).verdict !== 'deny')) return undefined;
    return isInside && reachesInside(rules, minuteOfWeek(new Date(), settings.timezone)) ? undefined : assumed;
  }

  /** The records that the person may see. Nothing, if they may not even learn that the name exists. */
  async #disclosed(
    answer: Answer,
    type: number,
    origins: readonly string[],
  ): Promise<readonly DnsRecord[] | undefined> {
    const { settings } = this.context.rules();
    const [name = ''] = answer.chain;
    // Anyone can point a name of their own at an internal one.
    const internal = answer.chain.find((each) => isInternal(each, settings));
    if (internal === undefined) return answer.records;
    if (type === TYPE.srv && answer.records.some((record) => record.type === 'SRV'))
      return this.#reachableServices(answer);

    const refusal = await this.#refusalByAddress(answer, origins, assumedAddress(internal, settings));
    if (refusal) return this.#isExcused(name, refusal) ? answer.records : undefined;
    return answer.records.filter((record) => {
      const address = addressIn(record);
      return !address || this.#decide(address, origins).verdict !== 'deny';
    });
  }

  /** Judges a name by all of its addresses, whichever type was asked for, or by `assumed` if it has none. So a
   * person's own log shows a refusal whether or not the name exists. */
  async #refusalByAddress(answer: Answer, origins: readonly string[], assumed: Address): Promise<Decision | undefined> {
    let refusal: Decision | undefined;
    const isReachable = (address: Address): boolean => {
      const decision = this.#decide(address, origins);
      if (decision.verdict === 'deny') refusal ??= decision;
      return decision.verdict !== 'deny';
    };
    if (answer.addresses.some(isReachable)) return undefined;
    for (const type of [TYPE.a, TYPE.aaaa]) {
      const isKnown = answer.rcode === RCODE.nxDomain || answer.addresses[0]?.family === (type === TYPE.a ? 4 : 6);
      if (!isKnown && (await this.#fetch(answer.chain[0] ?? '', type)).addresses.some(isReachable)) return undefined;
    }
    return !refusal && isReachable(assumed) ? undefined : refusal;
  }

  async #reachableServices({ records }: Answer): Promise<DnsRecord[] | undefined> {
    const services = records.filter((record) => record.type === 'SRV').slice(0, MOST_SERVICES);
    const reachable = await Promise.all(
      services.map(async ({ data }) => {
        const target = data.target.toLowerCase();
        if (this.context.isOnTrial()) return true;
        if (!isUsableName(target) || this.#refusalOf(target)) return false;
        const assumed = assumedAddress(target, this.context.rules().settings);
        return !(await this.#refusalByAddress(await this.#fetch(target, TYPE.a), [target], assumed));
      }),
    );
    const kept = services.filter((_, index) => reachable[index]);
    return kept.length > 0 ? [...records.filter(({ type }) => type === 'CNAME'), ...kept] : undefined;
  }

  /** Records a refusal, and says whether a trial sets it aside. A program's further tries at one name count once. */
  #isExcused(name: string, decision: Decision): boolean {
    const isOwn = decision.deciding.some(({ layer }) => layer === 'user');
    const outcome = this.context.isOnTrial() && !isOwn ? 'trial' : 'deny';
    const last = this.#lastRefusal;
    if (performance.now() - last.at > REPEAT_MS || !`${name}.`.startsWith(`${last.name}.`)) {
      this.#lastRefusal = { name, at: performance.now() };
      this.context.record(name, decision, outcome);
    }
    return outcome === 'trial';
  }

  async #open({ chain, until }: Answer, records: readonly DnsRecord[], origins: readonly string[]): Promise<void> {
    const end = Math.max(until, Date.now()) + GRACE_SECONDS * 1000;
    for (const target of chain.slice(1)) {
      const all = [...new Set([...origins, ...this.#originsOf(target)])];
      this.#aliases.set(target, { origins: all.slice(0, MOST_ORIGINS), until: end });
    }
    const addresses = records.flatMap((record) => addressIn(record) ?? []);
    const lookUps = origins.flatMap((name) => addresses.map((address) => ({ name, address })));
    if (lookUps.length > 0) await this.context.open(lookUps, end);
  }

  async #fetch(name: string, type: number): Promise<Answer> {
    const key = `${type} ${name}`;
    const cached = this.#cache.get(key);
    if (cached && cached.until > Date.now()) return cached;
    const fetching =
      this.#underWay.get(key) ??
      this.context
        .ask(name, type)
        .then((response) => {
          if (!response) throw new Unanswered();
          const answer = answerIn(response, name);
          const isSmall = answer.records.length <= MOST_CACHED_RECORDS && (type === TYPE.a || type === TYPE.aaaa);
          if (isSmall && answer.until > Date.now()) this.#cache.set(key, answer);
          return answer;
        })
        .finally(() => this.#underWay.delete(key));
    this.#underWay.set(key, fetching);
    return fetching;
  }
}

function isByName({ deciding }: Decision): boolean {
  return deciding.some(({ rule }) => 'peers' in rule && rule.peers.some(isHostName));
}

function addressIn(record: DnsRecord): Address | undefined {
  return record.type === 'A' || record.type === 'AAAA' ? parseAddress(record.data) : undefined;
}

/** A server may add records about any name, and only those at the end of the CNAMEs say anything about this one. */
function answerIn({ rcode, records, ttl }: Response, name: string): Answer {
  const [chain, kept]: [string[], DnsRecord[]] = [[name], []];
  const at = (owner: string | undefined): DnsRecord[] =>
    records.filter((record) => record.name.toLowerCase() === owner);
  for (let link; (link = at(chain.at(-1)).find((record) => record.type === 'CNAME'));) {
    const target = String(link.data).toLowerCase();
    if (chain.length > MOST_CNAMES || !isUsableName(target)) throw new Unanswered();
    kept.push(link);
    chain.push(target);
  }
  const data = at(chain.at(-1));
  const seconds = Math.min(ttl, data.length > 0 ? LONGEST_TTL_SECONDS : NEGATIVE_TTL_SECONDS);
  const addresses = data.flatMap((record) => addressIn(record) ?? []);
  return { rcode, records: [...kept, ...data], chain, addresses, until: Date.now() + seconds * 1000 };
}
