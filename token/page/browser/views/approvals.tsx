/** Proposals that await a second officer, and requests from holders who are elsewhere. */
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Waiting } from '../../../desk/index.js';
import { call, save } from '../client.js';
import { to, useAction, useQuery } from '../hooks.js';
import { FileButton, Form } from '../parts/fields.js';
import { Icon } from '../parts/icon.js';
import { Badge, Card, Empty, Heading, Notice, Problem, When } from '../parts/layout.js';
import { KeyIdField, useSigner } from '../parts/pickers.js';
import { capitalised } from '../words.js';

function Dismiss({ item: { id, arrived } }: { item: Waiting }): JSX.Element | null {
  return arrived ? (
    <button type="button" class="subtle" onClick={() => void call('dismissFile', { id })}>
      Dismiss
    </button>
  ) : null;
}

function Proposal({ item }: { item: Waiting }): JSX.Element {
  const { id, user = '', proposer, policy, approveBy, isKnownKey } = item;
  const [heard, setHeard] = useState('');
  const signer = useSigner({ user, besides: proposer, root: 'never' });
  return (
    <Form
      submit="Review"
      missing={signer.missing && "Plug in a second officer's token."}
      onSubmit={() => call('approve', { id, keyId: isKnownKey ? undefined : heard, signer: signer.value })}
    >
      <div>
        <Badge tone="warn">Needs a second officer</Badge>
        <h2>{policy ? `The role ${policy} for ${user}` : `${user} as a deputy`}</h2>
        <p class="quiet">
          Proposed by {proposer}. Expires on {approveBy && <When time={approveBy} withClock />}.
        </p>
      </div>
      {!isKnownKey && <KeyIdField user={user} value={heard} onText={setHeard} />}
      {signer.fields}
      <div class="actions">
        <button type="button" class="subtle" onClick={() => void call('proposalFile', { id, user }).then(save)}>
          <Icon name="download" />
          Save as a file
        </button>
        <Dismiss item={item} />
      </div>
    </Form>
  );
}

function Request({ item }: { item: Waiting }): JSX.Element {
  const { id: request, user, isKnownKey } = item;
  return (
    <div class="card form">
      <div>
        <Badge tone="info">Request by file</Badge>
        <h2>{user} asks for access</h2>
        <p class="quiet">
          {isKnownKey
            ? 'This desk knows their token.'
            : 'The token is new to this desk, so you must hear its key id from them.'}
        </p>
      </div>
      <div class="actions">
        <a class="button primary" href={to('provision', { user, request })}>
          Give a role
        </a>
        <a class="button" href={to('appoint', { user, request })}>
          Appoint
        </a>
        <Dismiss item={item} />
      </div>
    </div>
  );
}

export function Approvals(): JSX.Element {
  const { data: waiting, failure } = useQuery('waiting', {});
  const action = useAction();
  const [received, setReceived] = useState<readonly string[]>([]);
  return (
    <div class="stack">
      <Heading
        title="Approvals"
        lead="Open the files that other officers and holders send you. To turn one down, leave it unsigned."
      >
        <FileButton
          primary
          multiple
          action={action}
          onFile={(file) => call('openFile', { file }).then((words) => setReceived((all) => [...all, words]))}
        >
          Open a file
        </FileButton>
      </Heading>
      <Problem failure={failure ?? action.failure} />
      {received.length > 0 && !action.failure && <Notice tone="good">{received.slice(-3).join(' ')}</Notice>}
      {waiting?.length === 0 && (
        <Empty icon="inbox" title="Nothing is waiting">
          Proposals that take a second officer, and requests from holders who are elsewhere, appear here.
        </Empty>
      )}
      <div class="token-grid wide">
        {waiting?.map((item) => {
          if (item.kind === 'request') return <Request key={item.id} item={item} />;
          if (item.kind !== 'refused') return <Proposal key={item.id} item={item} />;
          return (
            <Card title="A file that is no longer valid">
              <p>{capitalised(item.problem ?? '')}.</p>
              <Dismiss item={item} />
            </Card>
          );
        })}
      </div>
    </div>
  );
}
