/** The guided path of the operation that is running. */
import type { JSX } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import type { ActivityState, Failure, Outcome } from '../../state.js';
import { call } from '../client.js';
import { SaveButton } from '../parts/fields.js';
import { Icon } from '../parts/icon.js';
import { Facts, Heading } from '../parts/layout.js';
import { Cancel, ConfirmPrompt, SecretPrompt, SensorPrompt } from '../parts/prompts.js';

const dismiss = (): void => void call('dismiss', {});

const isGivenUp = (failure: Failure | undefined): boolean =>
  failure?.code === 'cancelled' || failure?.code === 'not-confirmed';

function Steps({ activity: { steps, step } }: { activity: ActivityState }): JSX.Element {
  return (
    <ol class="steps" aria-label="Steps">
      {steps.map((name, index) => (
        <li class={index < step ? 'done' : ''} aria-current={index === step ? 'step' : undefined}>
          <span class="step-mark">{index < step ? <Icon name="check" /> : index + 1}</span>
          {name}
        </li>
      ))}
    </ol>
  );
}

function Ending({ outcome, failure }: { outcome?: Outcome; failure?: Failure }): JSX.Element {
  const heading = useRef<HTMLHeadingElement>(null);
  useEffect(() => heading.current?.focus(), []);
  const { files = [], facts = [], next = [] } = outcome ?? {};
  return (
    <div class={`card narrow ending ${outcome ? 'good' : 'bad'}`}>
      <div class="print">
        <Icon name={outcome ? 'check' : 'alert'} />
      </div>
      <h2 ref={heading} tabIndex={-1}>
        {outcome?.summary ?? failure?.message}
      </h2>
      <p class="lead">{outcome?.advice ?? failure?.hint}</p>
      {facts.length > 0 && <Facts facts={facts} />}
      <div class="actions">
        {files.map((file) => (
          <SaveButton file={file} />
        ))}
        {next.map(({ label, route }, index) => (
          <a class={`button ${index === 0 ? 'primary' : ''}`} href={route} onClick={dismiss}>
            {label}
          </a>
        ))}
        {next.length === 0 && (
          <button type="button" class="primary" onClick={dismiss}>
            {outcome ? 'Done' : 'Back'}
          </button>
        )}
      </div>
    </div>
  );
}

export function Activity({ activity }: { activity: ActivityState }): JSX.Element {
  const { title, steps, step, notes, prompt, sensor, outcome, failure } = activity;
  const hasEnded = Boolean(outcome ?? failure);
  // If the person gave up before anything happened, there is nothing to tell them.
  const isNonEvent = isGivenUp(failure) && step === 0;
  useEffect(() => void (isNonEvent && dismiss()), [isNonEvent]);
  const log =
    notes.length > 0 ? (
      <ul class="notes" aria-label="Notes">
        {notes.map((note) => (
          <li>{note}</li>
        ))}
      </ul>
    ) : null;
  return (
    <div class="activity">
      <Heading title={title}>{steps.length > 0 && <Steps activity={activity} />}</Heading>
      {prompt?.kind === 'confirm' && <ConfirmPrompt key={prompt.id} prompt={prompt} notes={log} />}
      {prompt?.kind === 'secret' && <SecretPrompt key={prompt.id} prompt={prompt} />}
      <div aria-live="assertive" aria-atomic="true">
        {sensor && <SensorPrompt sensor={sensor} />}
      </div>
      {!prompt && !sensor && !hasEnded && (
        <p class="card narrow working" role="status">
          Working. Keep every token plugged in.
        </p>
      )}
      {!prompt && !hasEnded && (
        <div class="actions centred">
          <Cancel />
        </div>
      )}
      {hasEnded && !isNonEvent && <Ending outcome={outcome} failure={failure} />}
      {prompt?.kind !== 'confirm' && <div class="narrow">{log}</div>}
    </div>
  );
}
