/**
 * Print queues. cupsd makes the connection to the printer, so the kernel never sees whose job it is. Instead, each
 * queue in a resource is made to authenticate its users, and to refuse those who may not connect to that resource.
 */
import { decide, messageOf, minuteOfWeek, printAction } from '../../policy-schema/index.js';
import type { Core } from '../core.js';
import { coalesced, waitAtMost } from '../system/patience.js';
import type { DiskStore } from '../system/store.js';

const MINUTE_MS = 60_000;
const PATIENCE_MS = 5000;
/** Someone may have changed or remade a queue, so each is set again this often. */
const TRUST_MS = 10 * MINUTE_MS;

export class Printers {
  /** The queues that pulsed has restricted, with whom each refuses as far as it knows. */
  readonly #queues = new Map<string, { readonly refused: string; readonly at: number } | undefined>();
  #last = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #state: 'following' | 'stopping' | 'unloaded' = 'following';
  readonly #run = coalesced(() =>
    this.#reconcile().then(
      () => this.core.problems.clear('printers'),
      (error: unknown) =>
        this.core.problems.raise('printers', `print queues are not under control: ${messageOf(error)}`),
    ),
  );

  constructor(
    private readonly core: Core,
    private readonly store: DiskStore<readonly string[]>,
  ) {
    store.load((queues) => queues.forEach((queue) => this.#queues.set(queue, undefined)));
  }

  follow(): void {
    clearTimeout(this.#timer);
    if (this.#named().length + this.#queues.size === 0) return;
    this.#last = this.#run();
    // Time windows open and close on the minute.
    if (this.#state === 'following')
      this.#timer = setTimeout(() => this.follow(), MINUTE_MS - (Date.now() % MINUTE_MS)).unref();
  }

  settled(): Promise<void> {
    return waitAtMost(PATIENCE_MS, this.#last);
  }

  /** CUPS cannot see a lease run out, so a pulsed that stops takes the grants' printing with it. */
  stop(state: 'stopping' | 'unloaded'): Promise<void> {
    if (this.#state === 'following') this.#state = state;
    this.follow();
    return this.settled();
  }

  #named(): string[] {
    const resources = this.#state === 'unloaded' ? {} : (this.core.compiler.site.document.resources ?? {});
    return Object.values(resources).flatMap(({ queues = [] }) => queues.map((queue) => queue.toLowerCase()));
  }

  #refused(queue: string): string {
    const { compiler, people, tables, trials } = this.core;
    const action = printAction(compiler.site, queue);
    const minute = minuteOfWeek(new Date(), compiler.site.terrain.timezone);
    const mayPrint = (uid: number): boolean =>
      this.#state === 'following' &&
      action !== undefined &&
      (trials.until(uid) !== undefined || decide(tables.layers(uid), action, { minute }).verdict === 'allow');
    return people
      .governed()
      .filter(({ uid }) => !mayPrint(uid))
      .map(({ user }) => user)
      .sort()
      .join();
  }

  async #reconcile(): Promise<void> {
    const named = this.#named();
    const due = [...new Set([...named, ...this.#queues.keys()])].filter((queue) => {
      const known = this.#queues.get(queue);
      return (
        !named.includes(queue) || known?.refused !== this.#refused(queue) || performance.now() - known.at > TRUST_MS
      );
    });
    if (due.length === 0) return;
    // lpadmin would create a queue that does not exist. Not every workstation has every queue of the site, or CUPS.
    const listing = await this.core.machine.run('lpstat', ['-v']);
    const existing = [...listing.stdout.matchAll(/^device for (\S+): /gm)].map(([, queue = '']) => queue.toLowerCase());
    const faults = new Map<string, string>();
    for (const queue of due.filter((each) => existing.includes(each))) {
      // One queue that cannot be set must not leave the others open.
      await this.#set(queue, named.includes(queue)).catch((error: unknown) => faults.set(queue, messageOf(error)));
    }
    const released = listing.status === 0 ? due.filter((queue) => !named.includes(queue) && !faults.has(queue)) : [];
    for (const queue of released) this.#queues.delete(queue);
    if (released.length > 0) this.#save();
    if (faults.size > 0) throw new Error([...faults.values()].join('; '));
  }

  async #set(queue: string, restricted: boolean): Promise<void> {
    if (!this.#queues.has(queue)) {
      this.#queues.set(queue, undefined);
      this.#save();
    }
    const refused = restricted ? this.#refused(queue) : '';
    const policy = `printer-op-policy=${restricted ? 'authenticated' : 'default'}`;
    const args = ['-p', queue, '-o', policy, '-u', refused ? `deny:${refused}` : 'allow:all'];
    const { status, stderr } = await this.core.machine.run('lpadmin', args);
    if (status !== 0) throw new Error(`lpadmin ${queue}: ${stderr.trim()}`);
    this.#queues.set(queue, restricted ? { refused, at: performance.now() } : undefined);
  }

  #save(): void {
    void this.core.problems.watch('save the list of print queues', this.store.put('queues', [...this.#queues.keys()]));
  }
}
