/** A role as a form, with its YAML beside it. */
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { AnswerOf } from '../../api.js';
import { call } from '../client.js';
import { type Parameters, to, useAction, useQuery } from '../hooks.js';
import { TextField } from '../parts/fields.js';
import { Icon } from '../parts/icon.js';
import { Card, Heading, Notice, Problem } from '../parts/layout.js';
import { MayThey } from '../parts/may-they.js';
import { Hours, Tests, TestsBadge } from '../parts/preview.js';
import { Problems, RuleForm } from '../parts/rule-form.js';
import { YamlEditor } from '../parts/yaml-editor.js';
import { useRoleDraft } from '../role-draft.js';

const NEW_RULES = [
  ['connect', 'Add a network rule'],
  ['read', 'Add a file rule'],
  ['listen', 'Add a rule for incoming connections'],
] as const;

function Editor({
  file,
  opened,
  reload,
}: {
  file?: string;
  opened: AnswerOf<'openRole'>;
  reload(): void;
}): JSX.Element {
  const role = useRoleDraft(file, opened);
  const action = useAction();
  const [isDeleting, setDeleting] = useState(false);
  const { form, problems, compiled } = role.draft;
  const save = (): Promise<unknown> =>
    role.save().then(
      (name) => name !== file && location.replace(to('role', { file: name })),
      (error: unknown) => (reload(), Promise.reject(error)),
    );
  const remove = (): Promise<unknown> =>
    call('deleteRole', { file: file ?? '' }).then(() => (role.discard(), location.assign(to('roles'))));
  return (
    <>
      <div class="editor">
        <div class="stack">
          {!form && <Notice tone="info">The form comes back when the YAML can be read.</Notice>}
          {form && (
            <>
              <div class="card form">
                <TextField
                  label="Name"
                  value={form.name}
                  onText={(value) => role.edit({ kind: 'describe', key: 'name', value })}
                />
                <TextField
                  label="Description"
                  value={form.description}
                  onText={(value) => role.edit({ kind: 'describe', key: 'description', value })}
                />
              </div>
              {form.rules.map((rule, index) => (
                <RuleForm
                  key={`${index} of ${form.rules.length}`}
                  rule={rule}
                  index={index}
                  choices={opened.choices}
                  problems={problems.filter((each) => each.rule === index)}
                  onEdit={role.edit}
                />
              ))}
              <div class="actions">
                {NEW_RULES.map(([about, words]) => (
                  <button type="button" onClick={() => role.edit({ kind: 'add-rule', about })}>
                    <Icon name="plus" />
                    {words}
                  </button>
                ))}
              </div>
            </>
          )}
          {compiled && (
            <Card title="Hours">
              <Hours hours={compiled.hours} timezone={opened.timezone} />
            </Card>
          )}
        </div>
        <div class="stack">
          <MayThey yaml={role.draft.yaml} timezone={opened.timezone} onEdit={role.edit} />
          <Card title="YAML">
            <YamlEditor yaml={role.yaml} problems={problems} onText={role.type} />
            <div id="yaml-problems">
              <Problems problems={problems} />
            </div>
          </Card>
          {compiled && (
            <Card title="Tests" aside={<TestsBadge tests={compiled.tests} />}>
              <Tests tests={compiled.tests} onRemove={(index) => role.edit({ kind: 'remove', list: 'tests', index })} />
            </Card>
          )}
        </div>
      </div>
      <div class="decision">
        <div class="grow">
          <Problem failure={action.failure ?? role.failure} />
          <p role="status">
            {isDeleting
              ? 'Those who have this role keep it.'
              : role.isChanged || !file
                ? 'Not saved yet'
                : `Saved as ${file}`}
          </p>
        </div>
        {file && !isDeleting && (
          <button type="button" class="subtle" onClick={() => setDeleting(true)}>
            Delete
          </button>
        )}
        {isDeleting && (
          <button type="button" onClick={() => setDeleting(false)}>
            Keep it
          </button>
        )}
        {isDeleting && (
          <button type="button" class="danger" onClick={() => action.run(remove)}>
            Delete the role
          </button>
        )}
        {role.isChanged && (
          <button type="button" onClick={() => action.run(async () => role.discard())}>
            Discard changes
          </button>
        )}
        <button type="button" class="primary" onClick={() => action.run(save)}>
          Save
        </button>
      </div>
    </>
  );
}

export function RoleEditor({ file }: Parameters): JSX.Element {
  const { data, failure, reload } = useQuery('openRole', { file });
  return (
    <div class="stack">
      <Heading title={file ? `Role: ${data?.draft.form?.name ?? file}` : 'New role'} back={['Roles', to('roles')]} />
      <Problem failure={failure} />
      {data && <Editor file={file} opened={data} reload={reload} />}
    </div>
  );
}
