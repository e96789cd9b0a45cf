/** Where btrfs snapshots show the files that rules restrict. A snapshot inherits restrictions, and never a grant. */
import { isBeneath } from '../../policy-schema/index.js';
import type { Mount, Mounts } from '../host/mounts.js';
import { movedTo } from '../host/aliases.js';
import { ancestorsOf } from '../tables/hash.js';
import { type PathMark, rebase, writtenPath } from '../tables/marks.js';
import type { Subvolume } from './subvolumes.js';

/** One btrfs file system. */
export class Volume {
  readonly #mounts: readonly Mount[];
  readonly #subvolumes: readonly Subvolume[];
  readonly #byPath: ReadonlyMap<string, Subvolume>;
  /** For each subvolume, its own uuid and then those of its ancestors. The last may have been deleted. */
  readonly #lineages: ReadonlyMap<Subvolume, readonly string[]>;
  readonly #uuids: ReadonlySet<string>;

  constructor(mounts: readonly Mount[], subvolumes: readonly Subvolume[]) {
    this.#mounts = mounts;
    this.#subvolumes = subvolumes;
    this.#byPath = new Map(subvolumes.map((subvolume) => [subvolume.path, subvolume]));
    const parents = new Map(subvolumes.map(({ uuid, parentUuid }) => [uuid, parentUuid]));
    this.#uuids = new Set(parents.keys());
    this.#lineages = new Map(
      subvolumes.map((subvolume) => {
        const lineage = [subvolume.uuid];
        for (let next = subvolume.parentUuid; next !== undefined && !lineage.includes(next); next = parents.get(next))
          lineage.push(next);
        return [subvolume, lineage];
      }),
    );
  }

  subvolumeAt(inner: string): Subvolume | undefined {
    return ancestorsOf(inner)
      .map((path) => this.#byPath.get(path))
      .findLast((subvolume) => subvolume !== undefined);
  }

  /** The host's paths for a file as it is in related subvolumes. `inner` is its path within the file system. */
  copiesOfPart(inner: string): string[] {
    const origin = this.subvolumeAt(inner);
    if (!origin || origin.path === inner) return [];
    // A snapshot whose ancestor has been deleted could have come from anywhere.
    const founder = (subvolume: Subvolume): string => this.#lineages.get(subvolume)?.at(-1) ?? '';
    return this.#subvolumes
      .filter((other) => other !== origin && (founder(other) === founder(origin) || !this.#uuids.has(founder(other))))
      .flatMap((other) => this.#hostPaths(rebase(inner, origin.path, other.path)));
  }

  /** For each subvolume that the host shows and that has been snapshotted, where its snapshots are. */
  copiesOfWholes(): { readonly origin: string; readonly copy: string }[] {
    const byUuid = new Map(this.#subvolumes.map((subvolume) => [subvolume.uuid, subvolume]));
    return this.#subvolumes.flatMap((snapshot) => {
      const isLive = !snapshot.readOnly && this.#mounts.some(({ root }) => root === snapshot.path);
      const ancestors = (this.#lineages.get(snapshot) ?? []).slice(1).flatMap((uuid) => byUuid.get(uuid) ?? []);
      // After a rollback the running system descends from an old snapshot, and a rule on that one is not meant for it.
      return ancestors
        .filter(({ readOnly }) => !(isLive && readOnly))
        .flatMap(({ path }) => this.#hostPaths(path))
        .flatMap((origin) => this.#hostPaths(snapshot.path).map((copy) => ({ origin, copy })));
    });
  }

  #hostPaths(inner: string): string[] {
    return this.#mounts.flatMap(({ root, point }) => {
      if (isBeneath(inner, root)) return [rebase(inner, root, point)];
      const showsPart = isBeneath(root, inner) && this.subvolumeAt(root) === this.subvolumeAt(inner);
      return showsPart ? [point] : [];
    });
  }
}

/** The device and the path within it, for a host path on btrfs. */
export function placeOf(mounts: Mounts, path: string): { device: string; inner: string } | undefined {
  const mount = mounts.holding(path);
  return mount?.type === 'btrfs' ? { device: mount.device, inner: rebase(path, mount.point, mount.root) } : undefined;
}

export function withSnapshots(
  marks: readonly PathMark[],
  mounts: Mounts,
  volumes: ReadonlyMap<string, Volume>,
): readonly PathMark[] {
  if (volumes.size === 0) return marks;
  const wholes = [...volumes.values()].flatMap((volume) => volume.copiesOfWholes());
  const copiesOf = (mark: PathMark): PathMark[] => {
    const place = placeOf(mounts, mark.path);
    const parts = (place && volumes.get(place.device)?.copiesOfPart(place.inner)) ?? [];
    const around = wholes.filter(({ origin, copy }) => isBeneath(origin, mark.path) && !isBeneath(copy, mark.path));
    return [
      ...parts.flatMap((path) => movedTo({ ...mark, untrusted: true }, path)),
      ...around.flatMap(({ origin, copy }) =>
        movedTo({ ...mark, untrusted: true, point: mark.point ?? rebase(origin, mark.path, writtenPath(mark)) }, copy),
      ),
    ];
  };
  const copies = marks.filter(({ rule }) => rule?.ceiling === undefined).flatMap(copiesOf);
  // An allow is copied only so that it stays an exception to a copied restriction above it.
  const isAllow = ({ rule }: PathMark): boolean => rule?.rule.verdict === 'allow';
  const restricted = new Set(copies.filter((copy) => copy.rule && !isAllow(copy)).map(({ path }) => path));
  return marks.concat(
    copies.filter((copy) => !isAllow(copy) || ancestorsOf(copy.path).some((path) => restricted.has(path))),
  );
}
