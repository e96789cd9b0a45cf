/** An empty desk. */
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Download } from '../../state.js';
import { call } from '../client.js';
import { to, useAction, useDesk } from '../hooks.js';
import { FileButton, Form } from '../parts/fields.js';
import { Icon } from '../parts/icon.js';
import { Heading, Problem } from '../parts/layout.js';

export function Welcome(): JSX.Element {
  const { practice } = useDesk();
  const lead = practice
    ? 'This is a practice desk with the example bank, and nothing here is real. Found the bank, appoint an officer, and give a teller a token. The tokens are at the foot of the page.'
    : "Here you enrol people's tokens, and sign what each person may do. Everything stays on this machine and on the tokens.";
  return (
    <div class="medium">
      <Heading title="Welcome to the desk" lead={lead} />
      <div class="halves">
        <a class="card choice" href={to('found')}>
          <Icon name="bank" />
          <h2>Found an organisation</h2>
          <p>This is the first desk. You need a new token for the root, and one for each officer.</p>
        </a>
        <a class="card choice" href={to('join')}>
          <Icon name="people" />
          <h2>Join an organisation</h2>
          <p>Another desk exists already. You need two files from it.</p>
        </a>
      </div>
    </div>
  );
}

export function Join(): JSX.Element {
  const action = useAction();
  const [root, setRoot] = useState<Download>();
  const [site, setSite] = useState<Download>();
  const chooser = (label: string, file: Download | undefined, onFile: (file: Download) => void): JSX.Element => (
    <div class="actions">
      <FileButton action={action} onFile={(chosen) => void onFile(chosen)}>
        {label}
      </FileButton>
      <span role="status">{file?.name}</span>
    </div>
  );
  return (
    <div class="narrow">
      <Heading
        title="Join an organisation"
        back={['Welcome', to('')]}
        lead="Both files are under Organisation at the other desk. Neither is secret."
      />
      <Form
        submit="Continue"
        missing={!(root && site) && 'Choose both files.'}
        onSubmit={async () => root && site && call('join', { root, site })}
      >
        {chooser('Choose root.pem', root, setRoot)}
        {chooser('Choose site.signed', site, setSite)}
        <Problem failure={action.failure} />
      </Form>
    </div>
  );
}
