/** A token in place of one that is lost, or left at home. */
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { call } from '../client.js';
import { type Parameters, to, useDesk } from '../hooks.js';
import { Form, TextField } from '../parts/fields.js';
import { Heading } from '../parts/layout.js';
import { useNewToken, useSigner } from '../parts/pickers.js';

export function Replace({ user = '' }: Parameters): JSX.Element {
  // An earlier attempt may have enrolled the new token and then stopped.
  const token = useNewToken(
    undefined,
    useDesk().organisation?.listsMakers ?? true,
    (each) => each.user === user && !each.policy,
  );
  const signer = useSigner({ user, mayBeTwo: true });
  return (
    <div class="narrow">
      <Heading
        title={`Replace ${user}'s lost token`}
        back={[user, to('person', { user })]}
        lead="The lost token is revoked, and a new one gets the same role until the same day. They must be with you."
      />
      <Form
        submit="Review"
        missing={token.missing ?? signer.missing}
        onSubmit={() => call('replace', { user, ...token.value, signer: signer.value })}
      >
        {token.fields}
        {signer.fields}
      </Form>
    </div>
  );
}

export function Lend({ user = '' }: Parameters): JSX.Element {
  const token = useNewToken(
    undefined,
    useDesk().organisation?.listsMakers ?? true,
    ({ isLoaner }) => isLoaner === true,
  );
  const signer = useSigner({ user, mayBeTwo: true });
  const [hours, setHours] = useState('12');
  return (
    <div class="narrow">
      <Heading
        title={`Lend ${user} a token`}
        back={[user, to('person', { user })]}
        lead="A loaner has their role for the day. Their own token stays valid, so replace it if it may be lost."
      />
      <Form
        submit="Review"
        missing={token.missing ?? signer.missing}
        onSubmit={() => call('lend', { user, ...token.value, hours: Number(hours), signer: signer.value })}
      >
        {token.fields}
        <TextField label="Hours" type="number" min={1} max={24} required value={hours} onText={setHours} />
        {signer.fields}
      </Form>
    </div>
  );
}
