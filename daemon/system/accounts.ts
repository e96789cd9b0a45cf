/** Users and groups from NSS. getent asks in a process of its own, so a directory that hangs holds up nothing. */
import { readdirSync, readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Machine } from './machine.js';

export interface NssAccount {
  readonly uid: number;
  readonly user: string;
  readonly home: string;
  /** The primary group and all others. */
  readonly gids: readonly number[];
}

export interface NssGroup {
  /** As it was asked for. A directory may answer `BANK\Tellers` with `tellers`. */
  readonly name: string;
  readonly gid: number;
  readonly members: readonly string[];
}

/** getent's status when some key was not found. It says the same when the directory is down. */
const SOME_MISSING = 2;

export class Accounts {
  constructor(private readonly machine: Pick<Machine, 'paths' | 'run'>) {}

  /** By name or uid. Digits in a string are a name if an account has it, and otherwise a uid. Unknown ones are left out. */
  async users(keys: readonly (string | number)[]): Promise<NssAccount[]> {
    const rows = (await this.#getent('passwd', await this.#withNumericNamesAsUids(keys))).map((line) =>
      line.split(':'),
    );
    const names = [...new Set(rows.map(([user = '']) => user))];
    const memberships = await this.#getent('initgroups', names);
    return rows.map(([user = '', , uid, gid, , home = '']) => {
      // There is one line for each name. A name may hold spaces and digits, so its line cannot be found by prefix.
      const others = memberships[names.indexOf(user)]?.slice(user.length) ?? '';
      return { uid: Number(uid), user, home, gids: [gid, ...(others.match(/\d+/g) ?? [])].map(Number) };
    });
  }

  /** `members` includes the local accounts whose primary group it is. */
  async groups(names: readonly string[]): Promise<NssGroup[]> {
    const rows = await this.#rowsByName('group', names);
    const local = await this.#local('passwd');
    return rows.map(([name, [, , gid, listed = '']]) => {
      const primary = local.filter((fields) => fields[3] === gid);
      const members = [...primary.map(([user = '']) => user), ...listed.split(',')].filter(Boolean);
      return { name, gid: Number(gid), members };
    });
  }

  /** The account's own name for each of these spellings that NSS knows. */
  async ownNames(spellings: readonly string[]): Promise<[spelling: string, user: string][]> {
    return (await this.#rowsByName('passwd', spellings)).map(([spelling, [user = '']]) => [spelling, user]);
  }

  /** Root and the local accounts that are meant for people. */
  async localPeople(): Promise<string[]> {
    const isPerson = (uid: number): boolean => uid === 0 || (uid >= 1000 && uid < 60_000);
    return (await this.#local('passwd')).flatMap(([user, , uid]) => (user && isPerson(Number(uid)) ? [user] : []));
  }

  /** Whether /etc/subuid lends this uid to someone for their containers. */
  async isSubordinate(uid: number): Promise<boolean> {
    return (await this.#local('subuid')).some((fields) => {
      const [, first = NaN, count = NaN] = fields.map(Number);
      return uid >= first && uid < first + count;
    });
  }

  /** The uids that run a process now, with every group that one of their processes holds. */
  running(): Map<number, Set<number>> {
    const { proc } = this.machine.paths;
    const found = new Map<number, Set<number>>();
    for (const pid of readdirSync(proc).filter((name) => /^\d+$/.test(name))) {
      const [, uid, gid, others] =
        /^Uid:\t(\d+).*\nGid:\t(\d+)[^]*?^Groups:(.*)/m.exec(readText(join(proc, pid, 'status'))) ?? [];
      if (uid === undefined) continue;
      const gids = found.get(Number(uid)) ?? new Set();
      for (const each of `${gid} ${others}`.match(/\d+/g) ?? []) gids.add(Number(each));
      found.set(Number(uid), gids);
    }
    return found;
  }

  /** getent takes digits for a uid. `id` tries them as a name first, as POSIX has chown do. */
  async #withNumericNamesAsUids(keys: readonly (string | number)[]): Promise<(string | number)[]> {
    const result = [];
    for (const key of keys) {
      const answer = typeof key === 'string' && /^\d+$/.test(key) && (await this.machine.run('id', ['-u', '--', key]));
      if (answer && answer.status === null) throw new Error('id: no answer in time');
      result.push((answer && answer.status === 0 && answer.stdout.trim()) || key);
    }
    return result;
  }

  /** getent does not say which names it left out, so they are halved until it finds all or none. */
  async #rowsByName(database: string, names: readonly string[]): Promise<[name: string, fields: string[]][]> {
    const rows = (await this.#getent(database, names)).map((line) => line.split(':'));
    if (rows.length === 0 || rows.length >= names.length) {
      // getent takes digits for an id, which is no spelling of a name.
      return rows.slice(0, names.length).map((fields, at) => {
        const name = names[at] as string;
        return [/^\d+$/.test(name) ? (fields[0] as string) : name, fields];
      });
    }
    const half = names.length >> 1;
    return [
      ...(await this.#rowsByName(database, names.slice(0, half))),
      ...(await this.#rowsByName(database, names.slice(half))),
    ];
  }

  async #local(file: 'passwd' | 'subuid'): Promise<string[][]> {
    const text = await readFile(join(this.machine.paths.etc, file), 'utf8').catch(() => '');
    return text.split('\n').map((line) => line.split(':'));
  }

  async #getent(database: string, keys: readonly (string | number)[]): Promise<string[]> {
    // With no key getent would list the whole directory.
    if (keys.length === 0) return [];
    const { status, stdout, stderr } = await this.machine.run('getent', [database, '--', ...keys.map(String)]);
    if (status !== 0 && status !== SOME_MISSING)
      throw new Error(`getent ${database}: ${stderr.trim() || 'no answer in time'}`);
    return stdout.split('\n').filter(Boolean);
  }
}

/** For files under /proc that never wait for a disk. Empty when the file is gone, as they may be at any moment. */
export function readText(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}
