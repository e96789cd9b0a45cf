/**
 * Print queues. cupsd makes the connection to the printer, so the kernel never sees whose job it is. Instead, each
 * queue that leads to a resource is made to authenticate its users, and to refuse those who may not connect there.
 */
import { messageOf } from '../../common/index.js';
import { decide, minuteOfWeek, spellingsOf } from '../../policy-schema/index.js';
import type { ResourceAdapter, StopReason } from '../resource-adapter.js';
import type { HostCache } from '../rules/hosts.js';
import type { People } from '../rules/people.js';
import type { Trials } from '../rules/trials.js';
import { coalesced, waitAtMost } from '../system/async.js';
import type { ProblemList } from '../system/problems.js';
import type { DiskStore } from '../system/store.js';
import { isSameAccess, OPEN, restricted, closedToAll } from './access.js';
import { addToConfiguration, POLICY, removeFromConfiguration } from './configuration.js';
import type { QueueAccess, Queue, Spooler } from './cups.js';
import { Destinations, hostNamesOf, type PrintDestination } from './destinations.js';
import { recordRefusal, type RefusalDependencies } from './refusals.js';

/** Someone may add or change a queue. It divides a minute, on which time windows open and close. */
const CHECK_MS = 10_000;
const CONFIGURATION_CHECK_MS = 10 * 60_000;
const SETTLE_TIMEOUT_MS = 5000;

/** What pulsed has changed in CUPS, and must put back. */
interface Changes {
  readonly configured: boolean;
  readonly originals: readonly (readonly [queue: string, access: QueueAccess])[];
}

/** The first release kept only the queues' names, under the key `queues`. */
export type PrintersRecord = Changes | string[];

interface Dependencies extends RefusalDependencies {
  readonly hosts: Pick<HostCache, 'get' | 'resolveNew'>;
  readonly people: Pick<People, 'get' | 'governed' | 'known' | 'members' | 'names'>;
  readonly problems: ProblemList;
  readonly spooler: Spooler;
  readonly trials: Pick<Trials, 'until'>;
}

export class Printers implements ResourceAdapter {
  /** The names of the printers' hosts, which pulsed keeps looking up. */
  hostNames: readonly string[] = [];
  /** How each restricted queue was before, by its name in lower case. */
  readonly #originals = new Map<string, QueueAccess>();
  #destinations = new Map<Queue, PrintDestination[]>();
  #stopWatching: (() => void) | undefined;
  #configured = false;
  #configurationChecked = -Infinity;
  #saved = '';
  #last = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #state: 'running' | StopReason = 'running';
  readonly #run = coalesced(async () => {
    const faults: string[] = [];
    await this.#reconcile(faults).catch((error: unknown) => faults.push(messageOf(error)));
    if (faults.length === 0) this.deps.problems.clear('printers');
    else this.deps.problems.raise('printers', `print queues are not under control: ${faults.join('; ')}`);
    clearTimeout(this.#timer);
    if (this.#state === 'running')
      this.#timer = setTimeout(() => this.sync(), CHECK_MS - (Date.now() % CHECK_MS)).unref();
  });

  constructor(
    private readonly deps: Dependencies,
    private readonly store: DiskStore<PrintersRecord>,
  ) {
    store.load((record) => {
      const changes: Changes = Array.isArray(record)
        ? { configured: false, originals: record.map((queue) => [queue, OPEN]) }
        : record;
      this.#configured ||= changes.configured;
      for (const [queue, access] of changes.originals) this.#originals.set(queue, access);
    });
  }

  get socket(): string {
    return this.deps.spooler.socket;
  }

  sync(): void {
    if (this.#needed || this.#configured || this.#originals.size > 0) this.#last = this.#run();
  }

  settled(): Promise<void> {
    return waitAtMost(SETTLE_TIMEOUT_MS, this.#last);
  }

  /** CUPS cannot see a lease run out, so a pulsed that stops takes the grants' printing with it. */
  stop(reason: StopReason): Promise<void> {
    if (this.#state === 'running') this.#state = reason;
    clearTimeout(this.#timer);
    this.#stopWatching?.();
    this.sync();
    return this.settled();
  }

  /** Whether the site has a resource that could be a printer. */
  get #needed(): boolean {
    const resources = this.#state === 'unloaded' ? {} : (this.deps.compiler.site.document.resources ?? {});
    return Object.values(resources).some(({ addresses, queues }) => addresses ?? queues);
  }

  async #reconcile(faults: string[]): Promise<void> {
    const { spooler } = this.deps;
    let queues = await spooler.queues();
    if (!queues) return;
    if (this.#needed && performance.now() - this.#configurationChecked > CONFIGURATION_CHECK_MS) {
      this.#configured = true;
      this.#save();
      await addToConfiguration(spooler).then(
        () => (this.#configurationChecked = performance.now()),
        (error: unknown) => faults.push(messageOf(error)),
      );
      queues = await spooler.queues();
      if (!queues) return;
    }

    await this.#restrict(queues, faults);
    if (!this.#needed && this.#configured && faults.length === 0) {
      await removeFromConfiguration(spooler);
      this.#configured = false;
      this.#configurationChecked = -Infinity;
    }
    this.#save();
  }

  async #restrict(queues: readonly Queue[], faults: string[]): Promise<void> {
    const { spooler } = this.deps;
    const destinations = (this.#destinations = this.#locate(queues));
    if (this.#state === 'running') this.#watchRefusals();
    for (const key of this.#originals.keys())
      if (!queues.some((queue) => keyOf(queue) === key)) this.#originals.delete(key);

    // One queue that cannot be set must not leave the others open.
    const written = new Map<Queue, QueueAccess>();
    const failed = new Map<Queue, string>();
    for (const queue of queues) {
      try {
        const wanted = this.#wanted(queue, destinations.get(queue) ?? []);
        if (isSameAccess(queue.access, wanted)) continue;
        this.#save();
        await spooler.setAccess(queue, wanted);
        written.set(queue, wanted);
      } catch (error) {
        failed.set(queue, messageOf(error));
      }
    }
    const readBack = written.size > 0 ? await spooler.queues().catch(() => undefined) : [];
    for (const [queue, wanted] of written) {
      const actual = readBack?.find(({ name }) => name === queue.name)?.access;
      if (!actual || !isSameAccess(actual, wanted)) failed.set(queue, 'cupsd did not keep its list of users as given');
    }

    for (const queue of queues) {
      const [fault, closed] = [failed.get(queue), destinations.get(queue)?.length];
      if (fault !== undefined) faults.push(`${queue.name}: ${fault}${closed ? await this.#closeQueue(queue) : ''}`);
      else if (!closed) this.#originals.delete(keyOf(queue));
    }
  }

  #watchRefusals(): void {
    const { problems, spooler } = this.deps;
    try {
      this.#stopWatching ??= spooler.onRefusal((job) => {
        const [, destinations = []] =
          [...this.#destinations].find(([queue]) => keyOf(queue) === job.queue.toLowerCase()) ?? [];
        problems.attempt('record a refused print job', () => recordRefusal(job, destinations, this.deps));
      });
    } catch {
      // CUPS logs elsewhere. The queues are closed all the same.
    }
  }

  #locate(queues: readonly Queue[]): Map<Queue, PrintDestination[]> {
    const { compiler, hosts, problems } = this.deps;
    const known = this.hostNames;
    this.hostNames = this.#needed ? hostNamesOf(queues) : [];
    // Not awaited: until a name has an address its queue is closed, and the answer brings us here again.
    if (this.#state === 'running') void hosts.resolveNew(this.hostNames.filter((name) => !known.includes(name)));
    const destinations = new Destinations(compiler.site, queues, hosts.get(this.hostNames));
    const found = new Map(queues.map((queue) => [queue, this.#needed ? destinations.of(queue) : []]));

    const unknown = queues.filter((queue) => found.get(queue)?.includes('unknown')).map(({ name }) => name);
    const remedy = 'give each an address, or name it in a resource';
    if (unknown.length === 0) problems.clear('unknown printers');
    else
      problems.raise(
        'unknown printers',
        `governed users cannot print to ${unknown.join(', ')}, whose printers have no known address; ${remedy}`,
      );
    return found;
  }

  #wanted(queue: Queue, destinations: readonly PrintDestination[]): QueueAccess {
    const original = this.#originals.get(keyOf(queue)) ?? (queue.access.policy === POLICY ? OPEN : queue.access);
    if (destinations.length === 0) return original;
    this.#originals.set(keyOf(queue), original);
    return restricted(original, this.#refused(destinations));
  }

  #refused(destinations: readonly PrintDestination[]): string[] {
    const { compiler, people, planner, trials } = this.deps;
    const minute = minuteOfWeek(new Date(), compiler.site.settings.timezone);
    const mayPrint = (owner: number | 'governed'): boolean => {
      if (this.#state !== 'running') return false;
      if (owner !== 'governed' && trials.until(owner) !== undefined) return true;
      const layers = planner.effectiveRules(owner);
      return destinations.every((each) => each !== 'unknown' && decide(layers, each, { minute }).verdict === 'allow');
    };
    const known = people.governed().filter(({ uid }) => !mayPrint(uid));
    const unknown = mayPrint('governed') ? [] : people.members.filter((user) => user !== 'root' && !people.known(user));
    // cupsd authenticates whichever spelling a client gives, and then looks for that one in the list.
    return [...known.flatMap(({ uid, user }) => [user, ...people.names.of(uid)]), ...unknown].flatMap((user) =>
      spellingsOf(user, compiler.site.document.domain),
    );
  }

  /** Gives the end of the sentence that reports the fault. */
  async #closeQueue(queue: Queue): Promise<string> {
    const { spooler } = this.deps;
    // The cause may be that pulsed's policy has been taken out of cupsd.conf.
    this.#configurationChecked = -Infinity;
    const access = closedToAll(queue.access);
    try {
      await spooler.setAccess(queue, access);
      const actual = (await spooler.queues())?.find(({ name }) => name === queue.name)?.access;
      if (actual && isSameAccess(actual, access)) return ', so it refuses everyone';
    } catch {
      // Reported below.
    }
    return ', and it could not be closed either';
  }

  #save(): void {
    const record: Changes = { configured: this.#configured, originals: [...this.#originals] };
    const text = JSON.stringify(record);
    if (text === this.#saved) return;
    this.#saved = text;
    const saving = this.store.put('changes', record).then(() => this.store.delete('queues'));
    void this.deps.problems.watch('save the list of print queues', saving).then((saved) => {
      if (!saved) this.#saved = '';
    });
  }
}

function keyOf({ name }: Queue): string {
  return name.toLowerCase();
}
