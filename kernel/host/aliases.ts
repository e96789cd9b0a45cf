/** The other names of rules' and resources' paths, and which of those names a grant may use. */
import { isBeneath, throughStandardLink } from '../../policy-schema/index.js';
import { LIMITS } from '../layout.js';
import { namesIn } from '../tables/hash.js';
import { movedWith, type PathMark, rebase, WrittenMarks, writtenPath } from '../tables/marks.js';
import type { Destination } from './links.js';
import type { Alias, Mounts } from './mounts.js';

export interface AliasContext {
  readonly mounts: Mounts;
  /** Whether the table includes the ceilings, so that pulsek can limit the token's rules to them. */
  readonly ceilingsKnown: boolean;
  resolve(mark: PathMark): Destination;
}

export function withAliases(marks: readonly PathMark[], { mounts, ceilingsKnown, resolve }: AliasContext): PathMark[] {
  const linked = marks.flatMap((mark) => {
    const { trusted, possible } = resolve(mark);
    return [
      mark,
      ...movedTo(mark, trusted),
      ...(possible === trusted ? [] : movedTo({ ...mark, untrusted: true }, possible)),
    ];
  });
  const mounted = linked.concat(mounts.aliases.flatMap((alias) => copyUnderAlias(linked, alias)));
  const fold = mounts.folding();
  return withoutUnsafeGrants(mounted, ceilingsKnown).flatMap((mark) => [mark, ...movedTo(mark, fold(mark.path))]);
}

/**
 * Copies a mark to another path. If that path is deeper than MAX_DEPTH, an allow is dropped and a restriction covers
 * the deepest ancestor that fits.
 */
export function movedTo(mark: PathMark, path: string): PathMark[] {
  if (path === mark.path) return [];
  const moved = { ...mark, path, written: writtenPath(mark) };
  const names = namesIn(path);
  if (names.length <= LIMITS.MAX_DEPTH) return [moved];
  if (mark.rule?.rule.verdict === 'allow') return [];
  return [{ ...moved, path: `/${names.slice(0, LIMITS.MAX_DEPTH).join('/')}`, untrusted: true }];
}

/**
 * Copies the marks at a bind mount onto the directory that it shows. A resource around the mount closes that
 * directory too, and an allow written for a place outside every resource never lands inside one.
 */
function copyUnderAlias(marks: readonly PathMark[], { point, alias }: Alias): PathMark[] {
  const resources = marks.filter(({ rule }) => !rule).map(({ path }) => path);
  const inResource = (path: string): boolean => resources.some((resource) => isBeneath(path, resource));
  return marks.flatMap((mark) => {
    const around = isBeneath(point, mark.path) && inResource(mark.path) && !inResource(alias);
    if (!isBeneath(mark.path, point)) {
      return around ? movedTo({ ...mark, point: rebase(point, mark.path, writtenPath(mark)) }, alias) : [];
    }
    const path = rebase(mark.path, point, alias);
    return mark.rule?.rule.verdict === 'allow' && inResource(path) && !inResource(mark.path) ? [] : movedTo(mark, path);
  });
}

/**
 * Marks a grant's alias as untrusted if it could exceed an officer's ceiling without the ceiling check noticing. Drops
 * untrusted allows that are an exception to nothing.
 */
function withoutUnsafeGrants(marks: readonly PathMark[], ceilingsKnown: boolean): readonly PathMark[] {
  if (marks.every(({ written }) => written === undefined)) return marks;
  const index = new WrittenMarks(marks);
  return marks.flatMap((mark) => {
    const { rule, written } = mark;
    if (!rule || written === undefined || rule.rule.verdict === 'deny') return [mark];
    const around = index.around(written);
    const isOfficers = rule.layer === 'granted' && rule.ceiling === undefined;
    const trusted =
      !mark.untrusted &&
      (!isOfficers || isSeenByCeilingCheck(mark, around) || (ceilingsKnown && !leavesWiderGrant(mark, around)));
    if (trusted) return [mark];
    const isRestriction = (other: PathMark): boolean => other.rule !== undefined && other.rule.rule.verdict !== 'allow';
    const matters = isRestriction(mark) || around.some((other) => isRestriction(other) && movedWith(mark, other));
    return matters ? [{ ...mark, untrusted: true }] : [];
  });
}

/** The ceiling check compares written paths. It also knows aliases by a standard link, or by a whole resource. */
function isSeenByCeilingCheck(mark: PathMark, around: readonly PathMark[]): boolean {
  return (
    throughStandardLink(writtenPath(mark)) === mark.path ||
    around.some((other) => !other.rule && !other.untrusted && movedWith(mark, other))
  );
}

/**
 * Whether a grant was written beneath a wider one and resolves to a place outside it. As written it adds nothing, so
 * the ceiling check cannot see what it opens.
 */
function leavesWiderGrant(mark: PathMark, around: readonly PathMark[]): boolean {
  const { event, verdict } = mark.rule?.rule ?? {};
  const wider = around.filter(
    (other) =>
      other.rule?.rule.event === event &&
      (other.rule?.layer === 'admin' || (other.rule?.layer === 'granted' && other.rule.ceiling === undefined)) &&
      (other.rule.rule.verdict === 'allow' || other.rule.rule.verdict === verdict) &&
      writtenPath(other) !== mark.written &&
      !other.untrusted,
  );
  return wider.length > 0 && !wider.some(({ path }) => isBeneath(mark.path, path));
}
