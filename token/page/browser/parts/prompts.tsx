/** What an operation asks of the person: a secret, their agreement, or a touch. */
import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { Prompt, Sensor } from '../../state.js';
import { call } from '../client.js';
import { useDesk } from '../hooks.js';
import { capitalised, deviceName } from '../words.js';
import { Icon } from './icon.js';
import { Notice } from './layout.js';
import { ReviewBody } from './preview.js';

type PromptOf<Kind> = Extract<Prompt, { kind: Kind }> & { id: number };

export const Cancel = (): JSX.Element => (
  <button type="button" onClick={() => void call('cancel', {})}>
    Cancel
  </button>
);

/** A prompt that is answered twice, as by a double click, is refused the second time, which needs no message. */
const answer = (prompt: number, value: string | boolean): void =>
  void call('answer', { prompt, answer: value }).catch(() => undefined);

/** The secret is in the fields alone, never in the page's state. They are marked as codes, which a browser does not offer to save. */
export function SecretPrompt({ prompt: { id, name, isNew } }: { prompt: PromptOf<'secret'> }): JSX.Element {
  const [first, second] = [useRef<HTMLInputElement>(null), useRef<HTMLInputElement>(null)];
  const [differ, setDiffer] = useState(false);
  useEffect(() => first.current?.focus(), []);
  function onSubmit(event: Event): void {
    event.preventDefault();
    const [secret = '', again = secret] = [first.current?.value, second.current?.value];
    (event.currentTarget as HTMLFormElement).reset();
    if (secret === again) return answer(id, secret);
    setDiffer(true);
    first.current?.focus();
  }
  const hidden = { type: 'password', autocomplete: 'one-time-code', required: true } as const;
  return (
    <form class="card form narrow" onSubmit={onSubmit}>
      <div class="field">
        <label for="secret">{capitalised(name)}</label>
        <input id="secret" ref={first} {...hidden} aria-describedby="secret-hint" />
        <p class="hint" id="secret-hint">
          {isNew
            ? 'Whoever knows it can add a finger to the token. The desk does not keep it.'
            : 'The desk does not keep it.'}
        </p>
      </div>
      {isNew && (
        <div class="field">
          <label for="secret-again">The same again</label>
          <input id="secret-again" ref={second} {...hidden} />
        </div>
      )}
      {differ && <Notice tone="bad">The two entries differ. Type both again.</Notice>}
      <div class="form-foot">
        <Cancel />
        <button class="primary">Continue</button>
      </div>
    </form>
  );
}

/** The focus goes to the start of what is to be read, and never to the button. */
export function ConfirmPrompt({
  prompt: { id, consequence, review },
  notes,
}: {
  prompt: PromptOf<'confirm'>;
  notes: JSX.Element | null;
}): JSX.Element {
  const start = useRef<HTMLDivElement>(null);
  useEffect(() => start.current?.focus({ preventScroll: true }), []);
  const isFinal = consequence !== undefined && /cannot be undone|destroys/.test(consequence);
  return (
    <div class="stack" ref={start} tabIndex={-1} role="group" aria-label="Read this before you go on">
      {review && <ReviewBody review={review} />}
      {notes}
      <div class={`decision ${review?.refusal || isFinal ? 'grave' : ''}`}>
        <p>
          {review?.refusal ? (
            <strong>This cannot be signed. {review.refusal}</strong>
          ) : (
            (consequence ?? 'Nothing has been changed yet.')
          )}
        </p>
        <Cancel />
        {!review?.refusal && (
          <button type="button" class={isFinal ? 'danger' : 'primary'} onClick={() => answer(id, true)}>
            {review?.action ?? 'Go ahead'}
          </button>
        )}
      </div>
    </div>
  );
}

export function SensorPrompt({ sensor }: { sensor: Sensor }): JSX.Element {
  const { user, purpose, device, samples, trouble, turn } = sensor;
  const isRoot =
    useDesk().tokens.some((token) => token.isRoot && token.device.id === device?.id) || user === 'root-key';
  const total = samples ? samples.good + samples.remaining : 0;
  return (
    <div class="card narrow touch">
      <div class="print" key={turn}>
        <Icon name="finger" />
      </div>
      <h2>Touch {isRoot ? 'the root token' : `${user}'s token`}</h2>
      <p class="lead">
        {capitalised(purpose)}
        {sensor.subject && ` for ${sensor.subject}`}
      </p>
      {device && (
        <p class="device">
          <Icon name="token" />
          {deviceName(device)}
        </p>
      )}
      {samples && (
        <>
          <div class="samples" aria-hidden="true">
            {Array.from({ length: total }, (_, index) => (
              <span class={index < samples.good ? 'taken' : ''} />
            ))}
          </div>
          <p>
            Sample {samples.good} of {total} taken. {samples.remaining > 0 && 'Lift the finger, and touch again.'}
          </p>
        </>
      )}
      {trouble && <Notice tone="warn">{trouble}</Notice>}
      <p class="hint">
        Keep every token plugged in until this is done. <span class="spoken">Touch {turn}.</span>
      </p>
    </div>
  );
}
