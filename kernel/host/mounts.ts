/** The host's mounts, and the other names that they give to a path. */
import { isBeneath } from '../../policy-schema/index.js';
import { rebase } from '../tables/marks.js';

export interface Mount {
  readonly device: string;
  /** The directory of its file system that it shows. */
  readonly root: string;
  readonly point: string;
  readonly type: string;
  readonly source: string;
}

/** Everything beneath `point` is also beneath `alias`. */
export interface Alias {
  readonly point: string;
  readonly alias: string;
}

/** A stat on these file systems can block on a server, or trigger an automount. */
const REMOTE = /^(nfs|cifs|smb|fuse|autofs|9p|ceph|afs)/;
/** The same list as ignores_case() in bpf/names.h. */
const CASELESS = /^(cifs|smb3|vfat|msdos|exfat)$/;

export function unescape(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
}

export class Mounts {
  readonly #mounts: Mount[];
  readonly aliases: readonly Alias[];

  constructor(mountinfo: string) {
    this.#mounts = mountinfo.split('\n').flatMap((line) => {
      const [head = '', tail = ''] = line.split(' - ');
      const [, , device, root, point] = head.split(' ').map(unescape);
      const [type = '', source = ''] = tail.split(' ').map(unescape);
      if (device === undefined || !root?.startsWith('/') || !point?.startsWith('/')) return [];
      // NFS calls every mount's root /, although exports of one volume share a device.
      const exported = /^nfs4?$/.test(type) ? /:(\/.*)$/.exec(source)?.[1] : undefined;
      return [{ device, root: exported === undefined ? root : rebase(exported, '/', '/'), point, type, source }];
    });
    this.aliases = this.#mounts.flatMap((mount) =>
      this.#showing(mount.device, mount.root)
        .map((other) => ({ point: mount.point, alias: rebase(mount.root, other.root, other.point) }))
        .filter(({ point, alias }) => point !== alias && point !== '/'),
    );
  }

  get all(): readonly Mount[] {
    return this.#mounts;
  }

  /** Changes whenever a table built from these mounts might. */
  get fingerprint(): string {
    const special = this.#mounts.filter(({ type }) => CASELESS.test(type)).map(({ point }) => point);
    return JSON.stringify([this.aliases, special]);
  }

  isRemotePoint(path: string): boolean {
    return this.#mounts.some(({ point, type }) => point === path && point !== '/' && REMOTE.test(type));
  }

  isRemote(path: string): boolean {
    const mount = this.holding(path);
    return mount !== undefined && this.isRemotePoint(mount.point);
  }

  isProc(path: string): boolean {
    return isBeneath(path, '/proc') || this.holding(path)?.type === 'proc';
  }

  /** The name that pulsek gives a file: through the root mount if it shows there, else through the oldest. */
  homeName(path: string): string {
    const mount = this.holding(path);
    if (!mount) return path;
    const inner = rebase(path, mount.point, mount.root);
    const showing = this.#showing(mount.device, inner);
    const home = showing.find(({ point }) => point === '/') ?? showing[0] ?? mount;
    return rebase(inner, home.root, home.point);
  }

  /** Gives a function that puts in lower case the names that pulsek would. */
  folding(): (path: string) => string {
    const points = this.#mounts.filter(({ type }) => CASELESS.test(type)).map(({ point }) => point);
    points.sort((a, b) => a.length - b.length);
    return (path) => {
      const point = points.find((each) => isBeneath(path, each));
      return point === undefined
        ? path
        : point + path.slice(point.length).replace(/[A-Z]/g, (letter) => letter.toLowerCase());
    };
  }

  /** The topmost mount that the path lies on. */
  holding(path: string): Mount | undefined {
    const above = this.#mounts.filter(({ point }) => isBeneath(path, point));
    return above.sort((a, b) => a.point.length - b.point.length).at(-1);
  }

  ofType(type: string): Mount[] {
    return this.#mounts.filter((mount) => mount.type === type);
  }

  #showing(device: string, inner: string): Mount[] {
    return this.#mounts.filter((mount) => mount.device === device && isBeneath(inner, mount.root));
  }
}
