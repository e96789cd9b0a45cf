/** Asks the server what the role would answer to one action, at each hour of the week. */
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { RoleEdit } from '../../../desk/roles/index.js';
import type { InputOf } from '../../api.js';
import { useQuery } from '../hooks.js';
import { capitalised, VERDICT_WORDS } from '../words.js';
import { Select, TextField } from './fields.js';
import { Card, Notice, Problem } from './layout.js';
import { WeekChart } from './week-chart.js';

type Question = Omit<InputOf<'mayThey'>, 'yaml'>;

const EVENTS = [
  ['read', 'read'],
  ['write', 'change'],
  ['exec', 'run'],
  ['connect', 'connect to'],
] as const;
const ANSWERS = { allow: ['Yes', 'good'], ask: ['Only after a question', 'warn'], deny: ['No', 'warn'] } as const;

export function MayThey({
  yaml,
  timezone,
  onEdit,
}: {
  yaml: string;
  timezone: string;
  onEdit(edit: RoleEdit): void;
}): JSX.Element {
  const [typed, setTyped] = useState<Question>({ event: 'read', target: '' });
  const [asked, ask] = useState<Question>();
  const { data, failure } = useQuery('mayThey', asked && { ...asked, yaml });
  const [first] = data?.verdicts ?? [];
  const isSteady = data?.verdicts.every(({ verdict }) => verdict === first?.verdict);
  function onSubmit(event: Event): void {
    event.preventDefault();
    ask(typed);
  }
  return (
    <Card title="May they…?">
      <form class="row ask" onSubmit={onSubmit}>
        <Select
          label="Action"
          value={typed.event}
          options={EVENTS}
          onChoose={(event) => setTyped({ ...typed, event: event as Question['event'] })}
        />
        <TextField
          label={typed.event === 'connect' ? 'Address or resource' : 'File or resource'}
          required
          value={typed.target}
          onText={(target) => setTyped({ ...typed, target })}
        />
        <button>Ask</button>
      </form>
      <Problem failure={failure} />
      {data && first && isSteady && (
        <Notice tone={ANSWERS[first.verdict][1]}>
          <strong>
            {ANSWERS[first.verdict][0]}: {data.action}.
          </strong>{' '}
          {capitalised(first.reason)}.{' '}
          <button
            type="button"
            class="subtle"
            onClick={() =>
              onEdit({ kind: 'add-test', test: { ...(data.written as Record<string, string>), expect: first.verdict } })
            }
          >
            Keep as a test
          </button>
        </Notice>
      )}
      {data && !isSteady && (
        <>
          <Notice tone="info">
            <strong>It depends on the time: {data.action}.</strong>
          </Notice>
          <WeekChart
            timezone={timezone}
            series={data.verdicts.map(({ verdict, reason, spans }) => ({
              label: VERDICT_WORDS[verdict],
              colour: verdict,
              spans,
              details: [capitalised(reason)],
            }))}
          />
        </>
      )}
    </Card>
  );
}
