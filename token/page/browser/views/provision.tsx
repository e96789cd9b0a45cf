/** Giving a role, and renewing. */
import type { JSX } from 'preact';
import { useEffect } from 'preact/hooks';
import { call } from '../client.js';
import { type Parameters, to, useChoice, useDesk, useKept, useQuery } from '../hooks.js';
import { Form, Select } from '../parts/fields.js';
import { Heading, Problem } from '../parts/layout.js';
import { useDays, useHolder, useSigner } from '../parts/pickers.js';
import { count } from '../words.js';

const SAME_RULES = '/same';

export function Provision({ user = '', request, renew }: Parameters): JSX.Element {
  const { data: person, failure } = useQuery('person', { user });
  const roles = useQuery('roles', {}).data;
  const options = [
    ...(person?.policy ? [[SAME_RULES, `The same rules as now (${person.policy})`] as const] : []),
    ...(roles ?? []).map(({ file, name }) => [file, name] as const),
  ];
  const expected = roles?.find(
    ({ name }) => name.toLowerCase() === (person?.role ?? person?.policy ?? user).toLowerCase(),
  )?.file;
  const [role, chooseRole] = useChoice(
    options.map(([value]) => value),
    renew && person?.policy ? SAME_RULES : expected,
  );
  const holder = useHolder(user, request, true);
  const days = useDays(
    'Days of validity',
    role === SAME_RULES
      ? 'Leave it empty for as long as before.'
      : 'Leave it empty for 90 days, or the most that the signer may give.',
  );
  const signer = useSigner({ user, mayBeTwo: true });
  const provision = (): Promise<unknown> =>
    call('provision', {
      ...holder.value,
      role: role === SAME_RULES ? undefined : role,
      days: days.value,
      signer: signer.value,
    });
  const hint =
    roles?.length === 0 ? (
      <>
        There are no roles yet. <a href={to('role')}>Write one</a>.
      </>
    ) : (
      roles?.find(({ file }) => file === role)?.description
    );
  return (
    <div class="narrow">
      <Heading
        title={renew ? `Renew ${user}` : `Give ${user} a role`}
        back={[user, to('person', { user })]}
        lead="You will see what changes before anything is signed."
      />
      <Problem failure={failure} />
      {person && roles && (
        <Form submit="Review" missing={holder.missing ?? signer.missing} onSubmit={provision}>
          <Select
            label="Role"
            hint={hint}
            value={role}
            options={options}
            onChoose={chooseRole}
            placeholder="Choose a role"
          />
          {holder.fields}
          {days.fields}
          {signer.fields}
        </Form>
      )}
    </div>
  );
}

export function RenewMany(): JSX.Element {
  const [users = [], setSelection] = useKept<readonly string[]>('selection');
  const isDone = useDesk().activity?.outcome !== undefined;
  useEffect(() => void (isDone && setSelection([])), [isDone]);
  const days = useDays('Days of validity', 'Leave it empty for as long as each had before.');
  const signer = useSigner({ mayBeTwo: true });
  return (
    <div class="narrow">
      <Heading
        title={`Renew ${count(users.length, 'person', 'people')}`}
        back={['People', to('people')]}
        lead="They keep their rules, and need not come. Each renewal takes one touch from you."
      />
      <Form
        submit="Review"
        missing={users.length === 0 ? 'Select some people first.' : signer.missing}
        onSubmit={() => call('renewMany', { users: [...users], days: days.value, signer: signer.value })}
      >
        <p>{users.join(', ')}</p>
        {days.fields}
        {signer.fields}
      </Form>
    </div>
  );
}
