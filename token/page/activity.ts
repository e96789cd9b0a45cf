/** One operation's `DeskUi`: it turns the desk's questions and progress into state that the browser shows. */
import { DeskError, type DeskProgress, type DeskUi, type SecretRequest } from '../desk/index.js';
import { TokenError } from '../device/index.js';
import type { ActivityState, Failure, Outcome, Prompt, Review, Sensor, Step } from './state.js';

const MOST_NOTES = 200;

/** Notes that only repeat what the person has just been shown. */
const IN_THE_REVIEW = /^Valid from [^,]* UTC$|^Policy .*: \d+ tests? passed$/;

const STEP_OF_PURPOSE: readonly (readonly [RegExp, Step])[] = [
  [/^to check /, 'Check'],
  [/^with /, 'Finger'],
  [/^to (make|try) /, 'Key'],
  [/^to sign/, 'Sign'],
  [/^to (receive|allow) /, 'Write'],
];

/** Across activities, so that an answer to one that has ended cannot be taken for the next one's. */
let promptsAsked = 0;

export class Activity implements DeskUi {
  readonly #abort = new AbortController();
  readonly signal = this.#abort.signal;
  #state: ActivityState;
  /** A secret goes straight to the operation that asked for it, and is never part of the state. */
  #resolve: ((answer: string | boolean) => void) | undefined;
  #review: Review | undefined;
  #subject: string | undefined;
  #touches = 0;

  constructor(
    title: string,
    steps: readonly Step[],
    private readonly onChange: () => void,
  ) {
    this.#state = { title, steps, step: 0, notes: [] };
  }

  get state(): ActivityState {
    return this.#state;
  }

  get hasEnded(): boolean {
    return Boolean(this.#state.outcome ?? this.#state.failure);
  }

  note(text: string): void {
    if (IN_THE_REVIEW.test(text)) return;
    this.#update({ notes: [...this.#state.notes, text].slice(-MOST_NOTES) });
  }

  /** The other kinds of progress say less than the review that the person has seen. */
  report(report: DeskProgress): void {
    if (report.kind === 'access-change') this.#subject = report.user;
    if (report.kind !== 'sensor') return;
    const { user, purpose, device, progress } = report;
    const last = this.#state.sensor;
    const same = last?.purpose === purpose && last.user === user ? last : undefined;
    let sensor: Sensor = {
      ...same,
      turn: progress.step === 'touch' ? ++this.#touches : this.#touches,
      user,
      purpose,
      device,
      subject: purpose === 'to sign' ? this.#subject : undefined,
    };
    if (progress.step === 'no-match')
      sensor = { ...sensor, trouble: `That finger did not match. Tries left: ${progress.triesLeft}.` };
    if (progress.step === 'sample') {
      const samples = { good: (same?.samples?.good ?? 0) + (progress.problem ? 0 : 1), remaining: progress.remaining };
      sensor = {
        ...sensor,
        samples,
        trouble: progress.problem && `That sample was no good (${progress.problem}). Try again.`,
      };
    }
    this.#update({ sensor }, STEP_OF_PURPOSE.find(([pattern]) => pattern.test(purpose))?.[1]);
  }

  async askSecret({ name, isNew = false }: SecretRequest): Promise<string | undefined> {
    const answer = await this.#ask({ kind: 'secret', name, isNew }, 'PIN');
    return typeof answer === 'string' ? answer : undefined;
  }

  async confirm(consequence?: string): Promise<boolean> {
    const review = this.#review;
    this.#review = undefined;
    const answer = await this.#ask({ kind: 'confirm', consequence, review }, 'Review');
    if (review?.refusal) throw new DeskError('not-permitted', review.refusal);
    return answer === true;
  }

  /** For an operation that asks for confirmation itself before it signs. The review is shown with that question. */
  reviewWithConfirmation(review: Review): void {
    this.#review = review;
  }

  /** Returns only if the person agrees to sign. */
  async review(review: Review): Promise<void> {
    this.#review = review;
    if (!(await this.confirm())) throw new DeskError('not-confirmed', 'nothing was changed');
  }

  answer(prompt: number, answer: string | boolean): void {
    if (this.#state.prompt?.id !== prompt) throw new DeskError('stale', 'that question is no longer open');
    const resolve = this.#resolve;
    this.#resolve = undefined;
    this.#update({ prompt: undefined });
    resolve?.(answer);
  }

  cancel(): void {
    this.#abort.abort();
    this.#resolve?.(false);
  }

  end(result: { outcome: Outcome } | { failure: Failure }): void {
    this.#update({
      ...result,
      prompt: undefined,
      sensor: undefined,
      ...('outcome' in result && { step: this.#state.steps.length }),
    });
  }

  async #ask(prompt: Prompt, step: Step): Promise<string | boolean> {
    if (this.signal.aborted) throw new TokenError('cancelled');
    const answered = new Promise<string | boolean>((resolve) => (this.#resolve = resolve));
    this.#update({ prompt: { ...prompt, id: ++promptsAsked }, sensor: undefined }, step);
    const answer = await answered;
    if (this.signal.aborted) throw new TokenError('cancelled');
    return answer;
  }

  #update(change: Partial<ActivityState>, reached?: Step): void {
    const { steps, step: last } = this.#state;
    // A replacement signs its revocation before it enrols, which must not tick off the steps between.
    const isEarly = reached === 'Sign' && last < steps.indexOf('Key');
    const step = Math.max(last, reached && !isEarly ? steps.indexOf(reached) : 0);
    this.#state = { ...this.#state, step, ...change };
    this.onChange();
  }
}
