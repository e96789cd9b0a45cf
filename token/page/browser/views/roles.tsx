import type { JSX } from 'preact';
import { call } from '../client.js';
import { to, useAction, useQuery } from '../hooks.js';
import { FileButton } from '../parts/fields.js';
import { Icon } from '../parts/icon.js';
import { Badge, Empty, Heading, Problem } from '../parts/layout.js';
import { count } from '../words.js';

export function Roles(): JSX.Element {
  const { data: roles, failure } = useQuery('roles', {});
  const action = useAction();
  return (
    <div class="stack">
      <Heading
        title="Roles"
        lead="A role says what its holders may reach, and when. Editing one changes nobody's access until it is signed for them."
      >
        <FileButton multiple action={action} onFile={(file) => call('importRole', { file })}>
          Open a role file
        </FileButton>
        <a class="button primary" href={to('role')}>
          <Icon name="plus" />
          New role
        </a>
      </Heading>
      <Problem failure={failure ?? action.failure} />
      {roles?.length === 0 && (
        <Empty icon="role" title="There are no roles yet">
          Write one for each kind of job, and one with the most that an officer may grant.
        </Empty>
      )}
      <div class="token-grid">
        {roles?.map(({ file, name, description, rules, tests, problem }) => (
          <a key={file} class="card choice" href={to('role', { file })}>
            <h2>{name}</h2>
            <p>{problem ?? description}</p>
            <div class="actions">
              <Badge tone="plain">{count(rules, 'rule')}</Badge>
              {problem ? (
                <Badge tone="bad">Cannot be signed</Badge>
              ) : (
                <Badge tone={tests ? 'good' : 'plain'}>{tests ? `${count(tests, 'test')} passed` : 'No tests'}</Badge>
              )}
            </div>
          </a>
        ))}
      </div>
    </div>
  );
}
