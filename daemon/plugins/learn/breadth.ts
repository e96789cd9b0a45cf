/** How many members of a group must be used before a rule names the whole group. */
export interface Breadth {
  /** The addresses of a resource, or of loopback. */
  readonly resource: number;
  readonly zone: number;
  readonly internet: number;
  /** The entries of a directory. */
  readonly directory: number;
}

export const BREADTHS = {
  exact: { resource: Infinity, zone: Infinity, internet: Infinity, directory: Infinity },
  usual: { resource: 1, zone: 2, internet: 4, directory: 3 },
  broad: { resource: 1, zone: 1, internet: 1, directory: 1 },
} as const satisfies Record<string, Breadth>;
