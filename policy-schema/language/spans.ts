/** Runs of whole numbers: ports, or minutes of the week. */

/** Both ends are included. */
export interface Span {
  readonly first: number;
  readonly last: number;
}

/** Sorts spans that do not overlap, and joins those that touch. */
export function merged(spans: readonly Span[]): Span[] {
  const result: Span[] = [];
  for (const { first, last } of spans.toSorted((a, b) => a.first - b.first)) {
    const joins = result.at(-1)?.last === first - 1;
    result.push({ first: joins ? (result.pop()?.first ?? first) : first, last });
  }
  return result;
}

/** What merged spans leave of the numbers below `size`. */
export function complement(spans: readonly Span[], size: number): Span[] {
  const gaps = [...spans, { first: size }].map(({ first }, at) => ({
    first: (spans[at - 1]?.last ?? -1) + 1,
    last: first - 1,
  }));
  return gaps.filter(({ first, last }) => first <= last);
}
