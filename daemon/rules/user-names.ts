/** The uid that NSS last gave for each user name. Only an answer changes it, since NSS is silent while it is down. */
import type { NssAccount } from '../system/accounts.js';

type Named = Pick<NssAccount, 'user' | 'uid'>;

export class UserNames {
  readonly #uids = new Map<string, number>();

  /** A name that was saved under two uids has neither until NSS answers. */
  restore(saved: readonly Named[]): void {
    for (const { user, uid } of saved) {
      if (user !== String(uid) && saved.filter((other) => other.user === user).length === 1) this.#uids.set(user, uid);
    }
  }

  uidOf(name: string): number | undefined {
    return this.#uids.get(name);
  }

  of(uid: number): string[] {
    return this.all().filter((name) => this.#uids.get(name) === uid);
  }

  all(): string[] {
    return [...this.#uids.keys()];
  }

  /** The names that must be looked up before this account can be believed. */
  namesToRecheck({ user, uid }: Named): string[] {
    const others = this.of(uid).filter((name) => name !== user);
    return (this.#uids.get(user) ?? uid) === uid ? others : [...others, user];
  }

  /**
   * Takes in an answer that covers every name known for its uids. Where two accounts have one name, the later counts,
   * so look-ups by name go last. Gives the uids that have lost a name.
   */
  update(accounts: readonly Named[]): Set<number> {
    const confirmed = new Map(accounts.map(({ user, uid }) => [user, uid]));
    const answered = new Set(accounts.map(({ uid }) => uid));
    const vacated = new Set<number>();
    for (const [name, uid] of this.#uids) {
      if (confirmed.has(name) ? confirmed.get(name) === uid : !answered.has(uid)) continue;
      this.#uids.delete(name);
      vacated.add(uid);
    }
    for (const [name, uid] of confirmed) this.#uids.set(name, uid);
    return vacated;
  }

  forget(uid: number): void {
    for (const name of this.of(uid)) this.#uids.delete(name);
  }
}
