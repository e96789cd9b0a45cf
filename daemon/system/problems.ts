import { messageOf, printable } from '../../common/index.js';

/** Standing faults, one for each subject. Each is logged when it appears, and shown by `status` until it is gone. */
export class ProblemList {
  readonly #open = new Map<string, { readonly text: string; readonly person?: number }>();

  constructor(private readonly log: (line: string) => void) {}

  /** A problem with a `person` is shown to that person and root only. */
  raise(subject: string, message: string, person?: number): void {
    const text = printable(message);
    if (this.#open.get(subject)?.text !== text) this.log(text);
    this.#open.set(subject, { text, person });
  }

  clear(subject: string): void {
    this.#open.delete(subject);
  }

  /** Does something that no caller waits for, whose failure must not end the daemon. */
  attempt(subject: string, action: () => void): void {
    try {
      action();
      this.clear(subject);
    } catch (error) {
      this.raise(subject, `could not ${subject}: ${messageOf(error)}`);
    }
  }

  /** The same for work that takes time. Says whether it succeeded. */
  async watch(subject: string, work: Promise<unknown>): Promise<boolean> {
    try {
      await work;
      this.clear(subject);
      return true;
    } catch (error) {
      this.raise(subject, `could not ${subject}: ${messageOf(error)}`);
      return false;
    }
  }

  list(viewer: number): string[] {
    const visible = [...this.#open.values()].filter(({ person = viewer }) => viewer === 0 || person === viewer);
    return visible.map(({ text }) => text);
  }
}
