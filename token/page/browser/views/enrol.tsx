import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { call } from '../client.js';
import { type Parameters, to, useDesk } from '../hooks.js';
import { Check, Form, Select, TextField } from '../parts/fields.js';
import { Heading } from '../parts/layout.js';
import { useNewToken } from '../parts/pickers.js';

const FINGERS = [
  ['', 'One, unless the token has one'],
  ['2', 'Two, in case one is hurt'],
  ['3', 'Three'],
] as const;

export function Enrol(given: Parameters): JSX.Element {
  const { organisation, practice } = useDesk();
  const [isOfficer, setOfficer] = useState(given.officer !== undefined);
  const [user, setUser] = useState(given.user ?? '');
  const [name, setName] = useState('');
  const [fingers, setFingers] = useState('');
  const token = useNewToken(given.device, organisation?.listsMakers ?? true);
  const enrol = (): Promise<unknown> =>
    call('enrol', {
      user: user.trim(),
      name: name.trim() || undefined,
      fingers: Number(fingers) || undefined,
      isOfficer,
      ...token.value,
    });
  const example = practice ? ` Try “${isOfficer ? 'officer' : 'teller'}”.` : '';
  return (
    <div class="narrow">
      <Heading
        title="Enrol a token"
        back={['Tokens', to('tokens')]}
        lead="Its holder must be with you. You set a PIN, they touch the sensor a few times, and the token makes its own key."
      />
      <Form submit="Start" missing={token.missing} onSubmit={enrol}>
        <TextField
          label="Account"
          hint={`The name that they log in with.${example}`}
          required
          value={user}
          onText={setUser}
        />
        {given.user === undefined && <TextField label="Full name (optional)" value={name} onText={setName} />}
        {token.fields}
        <Select label="Fingers" value={fingers} options={FINGERS} onChoose={setFingers} />
        <Check checked={isOfficer} onCheck={setOfficer}>
          They are to be a security officer
        </Check>
      </Form>
    </div>
  );
}
