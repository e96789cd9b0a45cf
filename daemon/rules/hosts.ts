/** The addresses of host names. Only pulsed's own look-ups count, so no user's resolver or cache can steer a rule. */
import { formatAddress, parseAddress, type Address, type Hosts, type LookUp } from '../../policy-schema/index.js';
import { ProtocolError } from '../client/index.js';
import type { Machine } from '../system/machine.js';
import { waitAtMost } from '../system/async.js';
import type { ProblemList } from '../system/problems.js';
import type { DiskStore } from '../system/store.js';

const REFRESH_MS = 30_000;
/** Sooner while some name has no address, as at boot before the network is up. */
const RETRY_MS = 5000;
const LOOKUP_TIMEOUT_MS = 3000;
const MAX_USER_LOOKUPS = 64;
/** The rest wait here, where a login's few names can go before a long list. */
const MOST_AT_ONCE = 8;
/** Of the names with no address, each round tries the first so many, and as many of the others in turn. */
const RETRIED_EACH_ROUND = 32;

export type HostsRecord = Readonly<Record<string, readonly string[]>>;

export interface HostCacheHooks {
  namesInUse(): string[];
  onChange(): void;
}

export class HostCache {
  /** The last good answer for each name. A failed look-up leaves it, through reboots too. */
  readonly #addresses = new Map<string, readonly string[]>();
  readonly #pending = new Map<string, Promise<void>>();
  /** When each name was last asked for. It is kept for a while even if no rule has it yet. */
  readonly #wanted = new Map<string, number>();
  /** The look-ups that are yet to begin, the next one last. */
  #waiting: (() => void)[] = [];
  #underWay = 0;
  readonly #confirmed = new Map<string, number>();
  #turn = 0;
  #refreshedAt = -Infinity;
  #timer: NodeJS.Timeout | undefined;
  #pendingChange: NodeJS.Immediate | undefined;
  #closed = false;

  constructor(
    private readonly machine: Pick<Machine, 'resolve'>,
    private readonly store: DiskStore<HostsRecord>,
    private readonly problems: ProblemList,
    private readonly hooks: HostCacheHooks,
  ) {
    store.load((record) => {
      for (const [name, addresses] of Object.entries(record)) {
        addresses.forEach((address) => parseAddress(address));
        this.#addresses.set(name, addresses);
      }
    });
  }

  get(names: readonly string[]): Hosts {
    return new Map(
      names.map((name): [string, Address[]] => [name, (this.#addresses.get(name) ?? []).map(parseAddress)]),
    );
  }

  /** Changes whenever an address of one of these names does. */
  fingerprint(names: readonly string[]): string {
    return names.map((name) => this.#addresses.get(name)).join(' ');
  }

  unresolved(names: readonly string[]): string[] {
    return names.filter((name) => !this.#addresses.has(name));
  }

  /** Looks up those of the names that are new, waiting a short while. Later answers are announced. */
  async resolveNew(names: readonly string[], trusted = true): Promise<void> {
    if (names.length === 0) return;
    const fresh = this.unresolved(names);
    if (!trusted && fresh.length > 0 && this.#pending.size > MAX_USER_LOOKUPS) {
      throw new ProtocolError('limit', 'too many host names are being looked up; try again shortly');
    }
    for (const name of names) this.#wanted.set(name, performance.now());
    this.#timer ??= setTimeout(() => this.#poll(), RETRY_MS).unref();
    await waitAtMost(LOOKUP_TIMEOUT_MS, Promise.all(fresh.map((name) => this.#lookUp(name))));
  }

  /** Looks again at a name for which a person was just given an address that is not known here. Says if it changed. */
  async confirm(lookUps: readonly LookUp[]): Promise<boolean> {
    const moved = lookUps.find(
      ({ name, address }) => this.#addresses.get(name)?.includes(formatAddress(address)) === false,
    );
    if (!moved) return false;
    const { name } = moved;
    if (!this.#pending.has(name) && performance.now() - (this.#confirmed.get(name) ?? -Infinity) < RETRY_MS)
      return false;
    this.#confirmed.set(name, performance.now());
    const before = this.#addresses.get(name);
    await waitAtMost(LOOKUP_TIMEOUT_MS, this.#lookUp(name));
    return this.#addresses.get(name) !== before;
  }

  refresh(): void {
    this.#refreshedAt = -Infinity;
    this.#poll();
  }

  #poll(): void {
    if (this.#closed) return;
    clearTimeout(this.#timer);
    const names = new Set(this.hooks.namesInUse());
    for (const [name, at] of this.#wanted) if (performance.now() - at > REFRESH_MS) this.#wanted.delete(name);
    for (const name of this.#addresses.keys())
      if (!names.has(name) && !this.#wanted.has(name)) this.#addresses.delete(name);
    this.#confirmed.clear();
    const unresolved = this.unresolved([...names]);
    const [first, others] = [unresolved.slice(0, RETRIED_EACH_ROUND), unresolved.slice(RETRIED_EACH_ROUND)];
    if (this.#turn >= others.length) this.#turn = 0;
    const isDue = performance.now() - this.#refreshedAt > REFRESH_MS - RETRY_MS / 2;
    if (isDue) this.#refreshedAt = performance.now();
    const resolved = isDue ? [...names].filter((name) => this.#addresses.has(name)) : [];
    const due = [...first, ...resolved, ...others.slice(this.#turn, (this.#turn += RETRIED_EACH_ROUND))];
    for (const name of due.reverse()) void this.#lookUp(name);
    const delay = unresolved.length > 0 ? RETRY_MS : REFRESH_MS;
    this.#timer = names.size + this.#wanted.size > 0 ? setTimeout(() => this.#poll(), delay).unref() : undefined;
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    clearImmediate(this.#pendingChange);
    this.#waiting = [];
  }

  #lookUp(name: string): Promise<void> {
    const lookup =
      this.#pending.get(name) ??
      this.#inTurn(() => this.machine.resolve(name))
        .then(
          (found) => this.#update(name, found),
          () => undefined,
        )
        .finally(() => this.#pending.delete(name));
    this.#pending.set(name, lookup);
    return lookup;
  }

  async #inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.#underWay < MOST_AT_ONCE) this.#underWay++;
    else await new Promise<void>((begin) => this.#waiting.push(begin));
    try {
      return await work();
    } finally {
      const next = this.#waiting.pop();
      if (next) next();
      else this.#underWay--;
    }
  }

  #update(name: string, found: readonly string[]): void {
    // A resolver that blocks a name answers with the unspecified address, which is a failure by another name.
    const usable = found
      .map((address) => address.replace(/%.*/, ''))
      .filter((address) => !/^(0\.0\.0\.0|::)$/.test(address));
    const addresses = [...new Set(usable)].sort();
    if (this.#closed || addresses.length === 0 || addresses.join() === this.#addresses.get(name)?.join()) return;
    this.#addresses.set(name, addresses);
    this.#pendingChange ??= setImmediate(() => {
      this.#pendingChange = undefined;
      this.hooks.onChange();
      void this.problems.watch(
        'save the addresses of host names',
        this.store.put('hosts', Object.fromEntries(this.#addresses)),
      );
    });
  }
}
