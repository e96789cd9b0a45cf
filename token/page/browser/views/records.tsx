/** All that the desk has enrolled and signed, and whether that record is intact. */
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { AnswerOf } from '../../api.js';
import type { Download } from '../../state.js';
import { call } from '../client.js';
import { useAction, useQuery } from '../hooks.js';
import { FileButton, Select } from '../parts/fields.js';
import { Badge, Heading, Notice, Pager, Problem, Table, When } from '../parts/layout.js';
import { useSigner } from '../parts/pickers.js';
import { capitalised, count } from '../words.js';

const KINDS = ['enrolment', 'policy', 'proposal', 'loan', 'appointment', 'revocations', 'site', 'seal'];

export function RecordTable({ label, rows }: { label: string; rows: AnswerOf<'records'>['rows'] }): JSX.Element {
  return (
    <Table label={label}>
      <thead>
        <tr>
          {['When', 'Kind', 'What'].map((name) => (
            <th scope="col">{name}</th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map(({ time, kind, words }) => (
          <tr>
            <td>{time && <When time={time} withClock />}</td>
            <td>
              <Badge tone={kind === 'revocations' || kind === 'damaged' ? 'bad' : 'plain'}>{capitalised(kind)}</Badge>
            </td>
            <td class="words">{words}</td>
          </tr>
        ))}
      </tbody>
    </Table>
  );
}

function Report({
  report: { entries, seal, problems, problemCount },
}: {
  report: AnswerOf<'checkRecords'>;
}): JSX.Element {
  if (problemCount > 0) {
    return (
      <Notice tone="bad">
        <strong>The record is not as it was written: {count(problemCount, 'problem')}</strong>
        <ul>
          {problems.map((problem) => (
            <li>{problem}</li>
          ))}
        </ul>
      </Notice>
    );
  }
  return (
    <Notice tone="good">
      <strong>The record is intact: {count(entries, 'entry', 'entries')}.</strong>{' '}
      {seal ? (
        <>
          Sealed up to entry {seal.entries} by {seal.signer}, on <When time={seal.time} />.
        </>
      ) : (
        'It has never been sealed.'
      )}
    </Notice>
  );
}

export function Records(): JSX.Element {
  const [filter, setFilter] = useState({ kind: '', offset: 0 });
  const { data, failure } = useQuery('records', filter);
  const action = useAction();
  const [report, setReport] = useState<AnswerOf<'checkRecords'>>();
  const signer = useSigner({});
  const check = (seals: Download[]): Promise<void> => call('checkRecords', { seals }).then(setReport);
  return (
    <div class="stack">
      <Heading title="Record" lead="Every enrolment and signature at this desk, each chained to the one before.">
        <FileButton action={action} onFile={(file) => check([file])}>
          Check against a seal
        </FileButton>
        <button type="button" class="primary" onClick={() => action.run(() => check([]))}>
          {action.isBusy ? 'Checking…' : 'Check the record'}
        </button>
      </Heading>
      <Problem failure={failure ?? action.failure} />
      {report && !action.failure && <Report report={report} />}
      <div class="toolbar">
        <Select
          label="Kind"
          value={filter.kind}
          options={[['', 'All'], ...KINDS.map((kind) => [kind, capitalised(kind)] as const)]}
          onChoose={(kind) => setFilter({ kind, offset: 0 })}
        />
        <span class="grow" />
        {signer.fields}
        <button
          type="button"
          aria-disabled={Boolean(signer.missing)}
          onClick={() => signer.missing ?? action.run(() => call('seal', { signer: signer.value }))}
        >
          Seal it for an auditor
        </button>
      </div>
      {data && (
        <div class="card flush">
          <RecordTable label="Records" rows={data.rows} />
          <Pager page={data} onMove={(offset) => setFilter({ ...filter, offset })} />
        </div>
      )}
    </div>
  );
}
