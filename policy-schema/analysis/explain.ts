/** Decides a written action at each time of the week, for tests and for `explain`. */
import { placeholderAddress } from '../compile/hosts.js';
import { isLookedUp, type Site } from '../compile/site.js';
import { decide, type Decision } from '../decide.js';
import { parseAction } from '../language/actions.js';
import { widthOf } from '../language/address.js';
import type { WrittenAction } from '../language/documents.js';
import { pathOfDrive } from '../language/drives.js';
import { assumedAddress } from '../language/names.js';
import { judgedAddress } from '../language/networks.js';
import { ValueError } from '../language/problems.js';
import { turningPoints } from '../language/time.js';
import { expandHome } from '../language/values.js';
import type { Action, Address, NetworkEvent, Program, Rule, EffectiveRules } from '../rules.js';

export interface WeeklyDecision {
  readonly action: Action;
  /** The minutes of the week at which the verdict could change, starting with 0. */
  readonly turningPoints: readonly number[];
  decideAt(minute: number): Decision;
}

export class Explainer {
  /** The token's rules by the ranges and paths that they name, so that many tests of many rules stay cheap. */
  readonly #byObject = new Map<string | number, Rule[]>();

  constructor(
    private readonly set: EffectiveRules,
    private readonly site: Site,
    private readonly home: string,
  ) {
    for (const rule of set.token) {
      const objects =
        'paths' in rule
          ? rule.paths
          : 'peers' in rule
            ? rule.peers.map((peer) => (typeof peer === 'string' ? '' : prefixKey(peer, peer.length)))
            : [''];
      for (const object of objects) {
        const sharing = this.#byObject.get(object);
        if (sharing) sharing.push(rule);
        else this.#byObject.set(object, [rule]);
      }
    }
  }

  evaluate(written: WrittenAction): WeeklyDecision {
    const action = parseAction(written, { home: this.home, addressOf: (host, event) => this.#addressOf(host, event) });
    const token = [...new Set(this.#keysOf(action).flatMap((key) => this.#byObject.get(key) ?? []))];
    const set = { ...this.set, token: token.sort((a, b) => a.origin.index - b.origin.index) };
    const rules = [...set.admin, ...token].filter(({ event }) => event === action.event);
    const programAt = (name: string, sha256?: string): Program => {
      const path = expandHome(name, this.home);
      const pinned = rules.find(({ program }) => program?.path === path && program.sha256 !== undefined);
      return { path, sha256: sha256 ?? pinned?.program?.sha256 };
    };
    const program = written.program === undefined ? undefined : programAt(written.program, written.sha256);
    const startedBy = written['started-by']?.map((name) => programAt(name));
    return {
      action,
      turningPoints: turningPoints(rules.map(({ when }) => when)),
      decideAt: (minute) => decide(set, action, { minute, program, startedBy }),
    };
  }

  #keysOf(action: Action): (string | number)[] {
    if ('path' in action) {
      return [action.path, ...(action.drive ? [pathOfDrive(action.drive)] : [])].flatMap((path) =>
        path.split('/').map((_, depth, names) => names.slice(0, depth + 1).join('/') || '/'),
      );
    }
    if (!('address' in action)) return [''];
    const address = judgedAddress(action.address, this.set.settings);
    return ['', ...Array.from({ length: widthOf(address) + 1 }, (_, length) => prefixKey(address, length))];
  }

  #addressOf(host: string, event: NetworkEvent): Address {
    if (!this.site.hosts && event === 'connect' && isLookedUp(host, this.site))
      return { ...assumedAddress(host, this.site.settings), host };
    const address = this.site.hosts ? this.site.hosts.get(host)?.[0] : placeholderAddress(host);
    if (!address) throw new ValueError('bad-address', `no address is known for ${host}`);
    return { ...address, host };
  }
}

function prefixKey(address: Address, length: number): string | number {
  if (address.family === 4) return Math.floor(Number(address.value) / 2 ** (32 - length)) * 64 + length;
  return `${address.value >> BigInt(128 - length)}/${length}`;
}
