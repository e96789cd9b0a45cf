/** One rule of a role, as a form. Each change goes to the server as an edit of the YAML. */
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Verdict } from '../../../../policy-schema/index.js';
import type { DraftProblem, RoleEdit, RuleForm as Rule } from '../../../desk/roles/index.js';
import type { AnswerOf } from '../../api.js';
import { capitalised } from '../words.js';
import { Check, Select, TextField } from './fields.js';
import { Notice } from './layout.js';

const VERDICTS = [
  ['allow', 'May'],
  ['ask', 'Must ask to'],
  ['deny', 'May not'],
] as const;
const FILE_EVENTS = [
  ['read', 'Read'],
  ['write', 'Change'],
  ['exec', 'Run'],
] as const;
const DAYS = ['mon', 'tue', 'wed', 'thu', 'fri', 'sat', 'sun'];
const TARGETS = { to: 'Connect to', from: 'Accept connections from', paths: 'In these folders' };

export function Problems({ problems }: { problems: readonly DraftProblem[] }): JSX.Element {
  return (
    <>
      {problems.map(({ severity, message, hint, line }) => (
        <Notice tone={severity === 'error' ? 'bad' : 'warn'}>
          <strong>
            {line && `Line ${line}: `}
            {capitalised(message)}.
          </strong>{' '}
          {hint && capitalised(hint)}
        </Notice>
      ))}
    </>
  );
}

interface RuleProps {
  rule: Rule;
  index: number;
  choices: AnswerOf<'openRole'>['choices'];
  problems: readonly DraftProblem[];
  onEdit(edit: RoleEdit): void;
}

export function RuleForm({ rule, index, choices, problems, onEdit }: RuleProps): JSX.Element {
  const { targetKey, targets } = rule;
  const [other, setOther] = useState('');
  const isFiles = targetKey === 'paths';
  const [isNarrowed] = useState(
    rule.ports !== '' || rule.hours !== '' || rule.program !== '' || rule.days.length < DAYS.length,
  );
  const offered = isFiles ? choices.folders : choices.networks;
  const others = targets
    .filter((name) => !offered.some((each) => each.name === name))
    .map((name) => ({ name, meaning: undefined }));
  const include = (key: Extract<RoleEdit, { kind: 'include' }>['key'], item: string) => (included: boolean) =>
    onEdit({ kind: 'include', rule: index, key, item, included });
  const set = (key: 'ports' | 'program' | 'hours') => (value: string) =>
    onEdit({ kind: 'set', rule: index, key, value });
  function addOther(event: Event): void {
    event.preventDefault();
    if (targetKey && other.trim()) include(targetKey, other.trim())(true);
    setOther('');
  }

  return (
    <section
      class={`card rule ${problems.some(({ severity }) => severity === 'error') ? 'faulty' : ''}`}
      role="group"
      aria-label={`Rule ${index + 1}`}
    >
      <div class="rule-head">
        <Select
          label={`Rule ${index + 1}`}
          value={rule.verdict}
          options={VERDICTS}
          onChoose={(verdict) => onEdit({ kind: 'verdict', rule: index, verdict: verdict as Verdict })}
        />
        {!targetKey && <span>{rule.events.join(', ')}</span>}
        <button
          type="button"
          class="subtle"
          aria-label={`Remove rule ${index + 1}`}
          onClick={() => onEdit({ kind: 'remove', list: 'rules', index })}
        >
          Remove
        </button>
      </div>
      {isFiles && (
        <div class="chips">
          {FILE_EVENTS.map(([event, words]) => (
            <Check chip checked={rule.events.includes(event)} onCheck={include('events', event)}>
              {words}
            </Check>
          ))}
        </div>
      )}
      {targetKey && (
        <fieldset>
          <legend>{TARGETS[targetKey]}</legend>
          <div class="chips">
            {[...offered, ...others].map(({ name, meaning }) => (
              <Check
                chip
                key={name}
                title={meaning}
                checked={targets.includes(name)}
                onCheck={include(targetKey, name)}
              >
                {name}
              </Check>
            ))}
            <form class="other" onSubmit={addOther}>
              <input
                type="text"
                aria-label={isFiles ? 'Another folder' : 'Another address or host'}
                placeholder={isFiles ? 'Another folder' : 'Another address'}
                value={other}
                onInput={({ currentTarget }) => setOther(currentTarget.value)}
              />
              <button>Add</button>
            </form>
          </div>
        </fieldset>
      )}
      <details open={isNarrowed}>
        <summary>Days, hours and other limits</summary>
        <fieldset>
          <legend class="spoken">Days</legend>
          <div class="chips">
            {DAYS.map((day) => (
              <Check chip checked={rule.days.includes(day)} onCheck={include('days', day)}>
                {capitalised(day)}
              </Check>
            ))}
          </div>
        </fieldset>
        <div class="row">
          <TextField label="Hours" placeholder="All day, or 08:00-18:00" value={rule.hours} onText={set('hours')} />
          {targetKey && !isFiles && (
            <TextField label="Ports" placeholder="Any, or 80, 443" value={rule.ports} onText={set('ports')} />
          )}
          {!rule.otherKeys.includes('program') && (
            <TextField label="Program" placeholder="Any" value={rule.program} onText={set('program')} />
          )}
        </div>
      </details>
      {rule.otherKeys.length > 0 && <p class="hint">The YAML also gives it: {rule.otherKeys.join(', ')}.</p>}
      <Problems problems={problems} />
    </section>
  );
}
