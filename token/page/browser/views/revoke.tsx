import type { JSX } from 'preact';
import { call } from '../client.js';
import { type Parameters, to, useChoice, useQuery } from '../hooks.js';
import { Form, Select } from '../parts/fields.js';
import { Heading, Problem } from '../parts/layout.js';
import { useSigner } from '../parts/pickers.js';

const CONSEQUENCES = {
  token: 'For someone who has left, or a token that is gone. Its key can never be used again.',
  policy: 'Their access ends. The token can be given a new role.',
  appointment: 'All that they and their deputies signed stops too, so renew those people first.',
};

export function Revoke({ user = '' }: Parameters): JSX.Element {
  const { data: person, failure } = useQuery('person', { user });
  const keyIds = person?.keyIds ?? [];
  const options = [
    ...keyIds.map(
      (id) =>
        [`token ${id}`, keyIds.length > 1 ? `Their token with the key ${id.slice(0, 8)}…` : 'Their token'] as const,
    ),
    ...(person?.policy ? [['policy', 'Their policy'] as const] : []),
    ...(person?.officerUntil ? [['appointment', 'Their appointment as an officer'] as const] : []),
  ];
  const [chosen, choose] = useChoice(
    options.map(([value]) => value),
    options[0]?.[0],
  );
  const [what, keyId] = (chosen ?? 'token').split(' ') as [keyof typeof CONSEQUENCES, string?];
  const signer = useSigner({ user, root: what === 'appointment' ? 'first' : undefined });
  return (
    <div class="narrow">
      <Heading
        title={`Revoke ${user}`}
        back={[user, to('person', { user })]}
        lead="It takes one officer, and their token need not be here."
      />
      <Problem failure={failure} />
      {person && (
        <Form
          submit="Review"
          missing={chosen ? signer.missing : 'There is nothing left to revoke.'}
          onSubmit={() => call('revoke', { user, what, keyId, signer: signer.value })}
        >
          <Select label="What to revoke" hint={CONSEQUENCES[what]} value={chosen} options={options} onChoose={choose} />
          {signer.fields}
        </Form>
      )}
    </div>
  );
}
