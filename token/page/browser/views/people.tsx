/** Everyone on record. The server searches and orders them, and sends a page at a time. */
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Person } from '../../../desk/people/index.js';
import type { InputOf } from '../../api.js';
import { to, useKept, useQuery, useUntilVerified } from '../hooks.js';
import { TextField } from '../parts/fields.js';
import { Icon } from '../parts/icon.js';
import { Badge, Empty, Heading, Pager, Problem, Table, When } from '../parts/layout.js';
import { PersonLink, StandingBadge } from '../parts/standing.js';
import { count, relative } from '../words.js';

const GROUPS = [
  ['all', 'Everyone'],
  ['expiring', 'Expiring soon'],
  ['lapsed', 'Expired or stopped'],
  ['waiting', 'Not set up'],
  ['officers', 'Officers'],
] as const;

const isRenewable = ({ policy, standing }: Person): boolean => policy !== undefined && standing !== 'revoked';

export function People(): JSX.Element {
  const [filter, setFilter] = useState<InputOf<'people'>>({ search: '', group: 'all', offset: 0 });
  const [selection = [], setSelection] = useKept<readonly string[]>('selection');
  const asked = useQuery('people', filter);
  useUntilVerified(asked);
  const { data, failure } = asked;
  const renewable = data?.rows.filter(isRenewable).map(({ user }) => user) ?? [];
  const selector = (label: string, users: readonly string[]): JSX.Element => (
    <input
      type="checkbox"
      aria-label={label}
      checked={users.length > 0 && users.every((user) => selection.includes(user))}
      onChange={({ currentTarget }) =>
        setSelection([...selection.filter((user) => !users.includes(user)), ...(currentTarget.checked ? users : [])])
      }
    />
  );

  function row(person: Person): JSX.Element {
    const { user, policy, role, standing, officerUntil, signer } = person;
    const until = person.until ?? officerUntil;
    return (
      <tr key={user}>
        <td class="tick">{isRenewable(person) && selector(`Select ${user}`, [user])}</td>
        <th scope="row">
          <PersonLink person={person} />
        </th>
        <td>
          {policy ?? (role && <span class="quiet">{role}</span>)} {officerUntil && <Badge tone="plain">Officer</Badge>}
        </td>
        <td>
          <StandingBadge standing={standing} />
        </td>
        <td>
          {until && standing !== 'revoked' && (
            <>
              <When time={until} /> <span class="quiet">{relative(until)}</span>
            </>
          )}
        </td>
        <td>{signer}</td>
      </tr>
    );
  }

  return (
    <div class="stack">
      <Heading title="People" lead="Those whose access ends soonest come first.">
        <a class="button" href={to('import')}>
          <Icon name="upload" />
          Import a staff list
        </a>
        <a class="button primary" href={to('enrol')}>
          <Icon name="plus" />
          Enrol a token
        </a>
      </Heading>
      <Problem failure={failure} />
      <div class="toolbar">
        <TextField
          label="Search"
          type="search"
          placeholder="Name, account or role"
          value={filter.search}
          onText={(search) => setFilter({ ...filter, search, offset: 0 })}
        />
        <div class="tabs" role="group" aria-label="Show">
          {GROUPS.map(([group, label]) => (
            <button
              type="button"
              aria-pressed={group === filter.group}
              onClick={() => setFilter({ ...filter, group, offset: 0 })}
            >
              {label} <span class="quiet">{data?.counts[group].toLocaleString('en')}</span>
            </button>
          ))}
        </div>
      </div>
      {!data && !failure && (
        <p class="working" role="status">
          Reading the record…
        </p>
      )}
      {data?.counts.all === 0 && !filter.search && (
        <Empty icon="people" title="Nobody is on record yet">
          Enrol a token, or import a staff list.
        </Empty>
      )}
      {data && (data.counts.all > 0 || filter.search) && (
        <div class="card flush">
          <Table label="People">
            <thead>
              <tr>
                <td class="tick">{selector('Select all on this page', renewable)}</td>
                {['Person', 'Role', 'Status', 'Until', 'Signed by'].map((name) => (
                  <th scope="col">{name}</th>
                ))}
              </tr>
            </thead>
            <tbody>{data.rows.map(row)}</tbody>
          </Table>
          <Pager page={data} onMove={(offset) => setFilter({ ...filter, offset })} />
        </div>
      )}
      {data && data.unverified > 0 && (
        <p class="hint">
          The rows above are verified. The counts may change while{' '}
          {count(data.unverified, 'other signature is', 'other signatures are')} checked.
        </p>
      )}
      {selection.length > 0 && (
        <div class="decision">
          <p role="status">{count(selection.length, 'person', 'people')} selected</p>
          <button type="button" onClick={() => setSelection([])}>
            Clear
          </button>
          <a class="button primary" href={to('renew')}>
            Renew them
          </a>
        </div>
      )}
    </div>
  );
}
