export interface Page<Row> {
  readonly rows: readonly Row[];
  readonly offset: number;
  readonly size: number;
  readonly total: number;
}

const SIZE = 50;

/** An offset past the end, as after the list has shrunk, gives the last page. */
export function pageOf<Row>(all: readonly Row[], asked: number): Page<Row> {
  const offset = Math.max(0, Math.min(asked, Math.floor((all.length - 1) / SIZE) * SIZE));
  return { rows: all.slice(offset, offset + SIZE), offset, size: SIZE, total: all.length };
}
