import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { call } from '../client.js';
import { type Parameters, to, useChoice, useQuery } from '../hooks.js';
import { Check, Form, Select, TextField } from '../parts/fields.js';
import { Heading } from '../parts/layout.js';
import { useDays, useHolder, useSigner } from '../parts/pickers.js';
import { splitList } from '../words.js';

const NO_CEILING = '/none';

export function Appoint({ user = '', request }: Parameters): JSX.Element {
  const roles = useQuery('roles', {}).data;
  const signer = useSigner({ user, mayBeTwo: true, root: 'first' });
  const unlimited = signer.value.first === 'root' ? 'No ceiling: they may grant anything' : "The same as the signer's";
  const options = [...(roles ?? []).map(({ file, name }) => [file, name] as const), [NO_CEILING, unlimited] as const];
  const suggested = roles?.find(({ file }) => file.includes('ceiling'))?.file;
  const [ceiling, chooseCeiling] = useChoice(
    options.map(([value]) => value),
    suggested,
  );
  const [users, setUsers] = useState('*');
  const [deputies, setDeputies] = useState(false);
  const holder = useHolder(user, request);
  const maxDays = useDays('Longest policy, in days', "Leave it empty for 90, or the signer's own.");
  const days = useDays('Days in office', 'Leave it empty for a year.');
  const appoint = (): Promise<unknown> =>
    call('appoint', {
      ...holder.value,
      users: splitList(users),
      ceiling: ceiling === NO_CEILING ? undefined : ceiling,
      maxDays: maxDays.value,
      days: days.value,
      deputies,
      signer: signer.value,
    });
  return (
    <div class="narrow">
      <Heading
        title={`Appoint ${user} as an officer`}
        back={[user, to('person', { user })]}
        lead="The root appoints officers, and an officer may appoint deputies."
      />
      {roles && (
        <Form submit="Review" missing={holder.missing ?? signer.missing} onSubmit={appoint}>
          <Select
            label="Ceiling"
            hint="The role with the most that they may ever grant."
            value={ceiling}
            options={options}
            onChoose={chooseCeiling}
            placeholder="Choose a ceiling"
          />
          <TextField
            label="Signs for"
            hint="Accounts, between commas. * is everyone, and teller-* all that start so."
            required
            value={users}
            onText={setUsers}
          />
          <div class="row">
            {maxDays.fields}
            {days.fields}
          </div>
          <Check checked={deputies} onCheck={setDeputies}>
            They may appoint deputies
          </Check>
          {holder.fields}
          {signer.fields}
        </Form>
      )}
    </div>
  );
}
