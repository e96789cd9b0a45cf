/** The desk while its page is being served: its tokens, the operation that is running, and the lock. */
import { EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { TProperties } from '@sinclair/typebox';
import { PulseError } from '../../common/index.js';
import {
  Desk,
  DeskError,
  DeskSession,
  type DeskSessionOptions,
  listedMakers,
  startLocalTokens,
} from '../desk/index.js';
import { Roster } from '../desk/people/index.js';
import { Activity } from './activity.js';
import type { Input, Operation, QueryContext } from './endpoint.js';
import type { DeskState, Practice, ShownToken } from './state.js';
import { TokenWatch } from './token-watch.js';
import { failureOf } from './wording.js';

export interface PageOptions extends Omit<DeskSessionOptions, 'alwaysTouch'> {
  readonly lockAfterMs: number;
  readonly practice?: Practice;
  /** Who may connect. The default is whoever started the process. */
  readonly uid?: number;
}

const LONGEST_READING_MS = 5000;

const canUnlock = ({ isRoot, appointment }: ShownToken): boolean => isRoot === true || appointment?.status === 'valid';

export class OpenDesk extends EventEmitter<{ change: []; quit: [] }> {
  readonly #watch: TokenWatch;
  readonly #roster = new Roster();
  readonly #closing = new AbortController();
  readonly #stopPractice: (() => void) | undefined;
  #facts: Pick<DeskState, 'organisation' | 'problem'> = {};
  #activity: Activity | undefined;
  #running: Promise<void> = Promise.resolve();
  readonly #idle: NodeJS.Timeout;
  #lastActive = Date.now();
  #locked = false;
  #revision = 0;

  constructor(readonly options: PageOptions) {
    super();
    this.setMaxListeners(0);
    const tokens = (options.startTokens ?? startLocalTokens)();
    this.#watch = new TokenWatch(tokens, { ...options, alwaysTouch: true }, () => this.emit('change'));
    this.#stopPractice = options.practice?.onChange(() => this.emit('change'));
    // The wall clock is compared, because a timer stands still while the machine is suspended.
    this.#idle = setInterval(() => this.#lockIfIdle(), Math.min(1000, options.lockAfterMs));
    this.#changed();
    // A damaged record is reported when the list is asked for.
    if (this.#facts.organisation) this.#roster.readAhead(this.#desk(), this.#closing.signal).catch(() => undefined);
  }

  get state(): DeskState {
    const { tokens, problem } = this.#watch;
    const brief = ({ device, user, isRoot }: ShownToken): ShownToken => ({ device, user, isRoot });
    return {
      problem,
      ...this.#facts,
      locked: this.#locked,
      tokens: this.#locked ? tokens.filter(canUnlock).map(brief) : tokens,
      activity: this.#activity?.state,
      revision: this.#revision,
      practice: this.options.practice?.tokens(),
    };
  }

  /** Throws while the page is locked. */
  get context(): QueryContext {
    this.checkUnlocked();
    const desk = this.#desk();
    const roster = (): Roster => {
      this.#roster.refresh(desk);
      // A fault shows when the person whom it concerns is looked at.
      this.#roster.verifyRest(this.#closing.signal).catch(() => undefined);
      return this.#roster;
    };
    return { desk, roster, practice: this.options.practice, changed: () => this.#changed() };
  }

  get activity(): Activity | undefined {
    return this.#activity;
  }

  checkUnlocked(): void {
    this.#lockIfIdle();
    if (this.#locked) throw new PulseError('locked', 'the desk is locked');
  }

  /** The person has typed, clicked or touched a sensor. */
  markActive(): void {
    this.#lockIfIdle();
    this.#lastActive = Date.now();
  }

  lock(): void {
    this.#locked = true;
    this.#activity?.cancel();
    this.#activity = undefined;
    this.emit('change');
  }

  /** While the page is locked, only an operation that `unlocks` may start. */
  start<Fields extends TProperties>(operation: Operation<Fields>, input: Input<Fields>, unlocks = false): void {
    if (!unlocks) this.checkUnlocked();
    if (this.#activity?.hasEnded === false) throw new DeskError('not-permitted', 'another operation is under way');
    const activity = new Activity(operation.title(input), operation.steps, () => {
      if (this.#activity !== activity) return;
      this.#lastActive = Date.now();
      this.emit('change');
    });
    this.#activity = activity;
    this.#lastActive = Date.now();
    this.emit('change');
    // One that the lock cancelled may still be tidying its token.
    this.#running = this.#running.then(async () => {
      const result = await this.#watch.whilePaused(async () => {
        const session = new DeskSession(activity, this.#watch.sessionOptions);
        const ended = await operation.perform(session, activity, input).then(
          (outcome) => ({ outcome }),
          (error: unknown) => ({ failure: failureOf(error) }),
        );
        await session.close();
        return ended;
      });
      if (unlocks && 'outcome' in result && this.#activity === activity)
        [this.#locked, this.#activity] = [false, undefined];
      this.#changed();
      // What the person does next needs the tokens as they are now, but a silent one must not hold up the result.
      await Promise.race([this.#watch.settled, sleep(LONGEST_READING_MS, undefined, { ref: false })]);
      activity.end(result);
    });
  }

  /** Puts an operation away once it has ended. */
  dismiss(): void {
    if (this.#activity?.hasEnded === false) return;
    this.#activity = undefined;
    this.emit('change');
  }

  async close(): Promise<void> {
    this.#closing.abort();
    clearInterval(this.#idle);
    this.#stopPractice?.();
    this.#activity?.cancel();
    await this.#running;
    await this.#watch.close();
  }

  #desk(): Desk {
    return new Desk(this.options.folder, this.options.workstation);
  }

  #lockIfIdle(): void {
    const isSomethingOpen = !this.#locked || this.#activity !== undefined;
    if (isSomethingOpen && Math.abs(Date.now() - this.#lastActive) >= this.options.lockAfterMs) this.lock();
  }

  #changed(): void {
    const desk = this.#desk();
    try {
      const site = desk.exists ? desk.trust.site : undefined;
      this.#facts = {
        organisation: site && {
          name: site.organisation,
          timezone: site.timezone,
          hasRootKey: desk.hasRootKey,
          listsMakers: !!listedMakers(site),
          allowsPasswords: site.directory?.login === 'password',
        },
      };
    } catch (error) {
      this.#facts = { problem: failureOf(error) };
    }
    this.#revision++;
    void this.#watch.refresh();
    this.emit('change');
  }
}
