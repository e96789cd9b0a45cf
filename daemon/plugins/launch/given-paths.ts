/** The paths that a confined program is given. */
import { expandHome, isBeneath, type WrittenRule } from '../../../policy-schema/index.js';

export class GivenPaths {
  /**
   * `rules` are all that the program is launched with, its bounds included. `written` are paths by which it may look
   * for those files, before links are resolved.
   */
  constructor(
    private readonly rules: readonly WrittenRule[],
    private readonly written: readonly string[],
    private readonly home: string,
  ) {}

  get all(): string[] {
    return [...new Set([...this.allowed(), ...this.written])];
  }

  allowed(event?: 'read' | 'write'): string[] {
    return this.rules
      .filter(({ allow }) => allow && (!event || allow.includes(event)))
      .flatMap(({ paths = [] }) => paths.map((path) => expandHome(path, this.home)))
      .filter((path) => path.startsWith('/'));
  }

  allows(event: 'read' | 'write', path: string): boolean {
    return this.allowed(event).some((each) => isBeneath(path, each));
  }
}
