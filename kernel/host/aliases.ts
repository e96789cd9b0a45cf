/** The other names of rules' and resources' paths, and which of those names a grant may use. */
import { isBeneath, throughStandardLink } from '../../policy-schema/index.js';
import { LIMITS } from '../layout.js';
import { namesIn } from '../tables/hash.js';
import { movedWith, type PathMark, rebase, WrittenMarks, writtenPath } from '../tables/marks.js';
import type { Destination } from './links.js';
import type { Alias, Mounts } from './mounts.js';

export interface AliasContext {
  readonly mounts: Mounts;
  /** Whether the table will hold the token's layer to its ceilings. */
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

/** A user's link can lead deeper than a table goes. A restriction then takes in the deepest directory on the way. */
export function movedTo(mark: PathMark, path: string): PathMark[] {
  if (path === mark.path) return [];
  const moved = { ...mark, path, written: writtenPath(mark) };
  const names = namesIn(path);
  if (names.length <= LIMITS.MAX_DEPTH) return [moved];
  if (mark.rule?.rule.verdict === 'allow') return [];
  return [{ ...moved, path: `/${names.slice(0, LIMITS.MAX_DEPTH).join('/')}`, untrusted: true }];
}

/**
 * Copies what is said of a bind mount onto the directory that it shows. A resource around the mount closes that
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

/** Takes the trust from moved grants that could pass a ceiling unseen, and drops the allows that are then of no use. */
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

/** Whether comparing policies as text allows for this move: it is by a standard link, or along with a resource. */
function isSeenByCeilingCheck(mark: PathMark, around: readonly PathMark[]): boolean {
  return (
    throughStandardLink(writtenPath(mark)) === mark.path ||
    around.some((other) => !other.rule && !other.untrusted && movedWith(mark, other))
  );
}

/** Such a grant reads as adding nothing to the wider one, and no comparison would show what it opens. */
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
