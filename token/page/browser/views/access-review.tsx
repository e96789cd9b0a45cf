/** Who can reach what: a grid of people against the site's resources and zones. */
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { call, save } from '../client.js';
import { useAction, useQuery, useUntilVerified } from '../hooks.js';
import { Check, Select, TextField } from '../parts/fields.js';
import { Icon } from '../parts/icon.js';
import { Heading, Pager, Problem, Table, When } from '../parts/layout.js';
import { PersonLink, StandingBadge } from '../parts/standing.js';
import { capitalised } from '../words.js';

function Cell({ lines, target, inFull }: { lines: readonly string[]; target: string; inFull: boolean }): JSX.Element {
  if (lines.length === 0)
    return (
      <td class="cell">
        <span class="none" aria-hidden="true">
          –
        </span>
        <span class="spoken">No access</span>
      </td>
    );
  if (inFull)
    return (
      <td class="cell full">
        {lines.map((line) => (
          <div>{capitalised(line)}</div>
        ))}
      </td>
    );
  // Words that end with the name, and have no comma or bracket before it, set no limit.
  const isWhole = (verb: string): boolean =>
    lines.some((line) => line.startsWith(verb) && line.endsWith(` ${target}`) && !/[,(]/.test(line));
  const verbs = new Set(lines.map((line) => line.split(' ')[0] ?? ''));
  return (
    <td class="cell" title={lines.join('\n')}>
      {[...verbs].map((verb) => (
        <span class={`grant ${verb === 'change' ? 'strong' : ''} ${isWhole(verb) ? '' : 'limited'}`} aria-hidden="true">
          {capitalised(verb)}
        </span>
      ))}
      <span class="spoken">{lines.join('; ')}</span>
    </td>
  );
}

export function AccessReview(): JSX.Element {
  const [filter, setFilter] = useState({ search: '', target: '', offset: 0 });
  const [inFull, setInFull] = useState(false);
  const asked = useQuery('accessGrid', filter);
  useUntilVerified(asked);
  const { data, failure } = asked;
  const action = useAction();
  const targets = data?.targets ?? [];
  return (
    <div class="stack">
      <Heading
        title="Access review"
        lead="What each policy in force grants, from this desk's record. It leaves out what the site gives to everyone."
      >
        <button
          type="button"
          aria-disabled={action.isBusy}
          onClick={() => action.isBusy || action.run(() => call('accessCsv', {}).then(save))}
        >
          <Icon name="download" />
          {action.isBusy ? 'Verifying every policy…' : 'Save as CSV'}
        </button>
      </Heading>
      <Problem failure={failure ?? action.failure} />
      <div class="toolbar">
        <TextField
          label="Search"
          type="search"
          placeholder="Name, account or role"
          value={filter.search}
          onText={(search) => setFilter({ ...filter, search, offset: 0 })}
        />
        <Select
          label="Who can reach"
          value={filter.target}
          options={[['', 'Anything'], ...targets.map((name) => [name, name] as const)]}
          onChoose={(target) => setFilter({ ...filter, target, offset: 0 })}
        />
        <Check checked={inFull} onCheck={setInFull}>
          Show hours and limits
        </Check>
      </div>
      {data && (
        <div class="card flush">
          <Table label="People and resources">
            <thead>
              <tr>
                <th scope="col">Person</th>
                <th scope="col">Role</th>
                {targets.map((name) => (
                  <th scope="col" class="cell">
                    {name}
                    {data.dualControl.includes(name) && <div class="hint">two officers</div>}
                  </th>
                ))}
                <th scope="col">Until</th>
                <th scope="col">Signed by</th>
              </tr>
            </thead>
            <tbody>
              {data.rows.map((row) => (
                <tr key={row.user}>
                  <th scope="row">
                    <PersonLink person={row} />
                  </th>
                  <td>{row.policy}</td>
                  {targets.map((target, place) => (
                    <Cell target={target} lines={row.cells[place] ?? []} inFull={inFull} />
                  ))}
                  <td>
                    {row.problem ? <StandingBadge standing={row.standing} /> : row.until && <When time={row.until} />}
                  </td>
                  <td>{row.signer}</td>
                </tr>
              ))}
            </tbody>
          </Table>
          <Pager page={data} onMove={(offset) => setFilter({ ...filter, offset })} />
        </div>
      )}
      {!inFull && (
        <p class="hint" aria-hidden="true">
          <span class="grant limited">Dashed</span> means in part, at some hours, or after a question.
        </p>
      )}
    </div>
  );
}
