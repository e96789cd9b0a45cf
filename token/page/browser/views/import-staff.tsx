import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Columns } from '../../../desk/people/index.js';
import type { Download } from '../../state.js';
import { call } from '../client.js';
import { to, useAction, useQuery } from '../hooks.js';
import { FileButton, Form, Select } from '../parts/fields.js';
import { Empty, Heading, Notice, Problem, Table } from '../parts/layout.js';
import { count } from '../words.js';

const sendable = (columns: Columns): Omit<Columns, 'name'> & { name: number[] } => ({
  ...columns,
  name: [...columns.name],
});

export function ImportStaff(): JSX.Element {
  const action = useAction();
  const [{ file, chosen }, setList] = useState<{ file?: Download; chosen?: Columns }>({});
  const { data, failure } = useQuery('previewStaff', file && { file, columns: chosen && sendable(chosen) });

  function preview(
    { headings, columns, total, sample, leftOut, problems }: NonNullable<typeof data>,
    list: Download,
  ): JSX.Element {
    const options = [
      ['', 'None'],
      ...headings.map((heading, place) => [`${place}`, heading || `Column ${place + 1}`] as const),
    ] as const;
    const joined =
      columns.name.length > 1
        ? [[columns.name.join(), columns.name.map((place) => headings[place]).join(' and ')] as const]
        : [];
    const places = (text: string): number[] => (text ? text.split(',').map(Number) : []);
    const choose = (change: Partial<Columns>): void => setList({ file, chosen: { ...columns, ...change } });
    const onSubmit = (): Promise<unknown> =>
      call('importStaff', { file: list, columns: sendable(columns) }).then(() => location.assign(to('people')));
    return (
      <Form
        submit={`Import ${count(total, 'person', 'people')}`}
        missing={total === 0 && 'Choose the column that has the accounts.'}
        onSubmit={onSubmit}
      >
        <div class="row">
          <Select
            label="Accounts are in"
            value={`${columns.user ?? ''}`}
            options={options}
            onChoose={(text) => choose({ user: places(text)[0] })}
          />
          <Select
            label="Full names are in"
            value={columns.name.join()}
            options={[...options, ...joined]}
            onChoose={(text) => choose({ name: places(text) })}
          />
          <Select
            label="Roles are in"
            value={`${columns.role ?? ''}`}
            options={options}
            onChoose={(text) => choose({ role: places(text)[0] })}
          />
        </div>
        {leftOut > 0 && (
          <Notice tone="warn">
            <strong>{count(leftOut, 'row')} will be left out</strong>
            <ul>
              {problems.map(({ row, message }) => (
                <li>
                  Row {row}: {message}
                </li>
              ))}
            </ul>
          </Notice>
        )}
        {total > 0 && (
          <Table label="The first rows">
            <thead>
              <tr>
                {['Account', 'Full name', 'Role'].map((name) => (
                  <th scope="col">{name}</th>
                ))}
              </tr>
            </thead>
            <tbody>
              {sample.map(({ user, name, role }) => (
                <tr>
                  <th scope="row">{user}</th>
                  <td>{name}</td>
                  <td>{role}</td>
                </tr>
              ))}
            </tbody>
          </Table>
        )}
      </Form>
    );
  }

  return (
    <div class="medium stack">
      <Heading
        title="Import a staff list"
        back={['People', to('people')]}
        lead="It tells the desk whom to expect. Nobody gains or loses any access."
      >
        <FileButton primary={!file} action={action} onFile={(opened) => void setList({ file: opened })}>
          Choose a file
        </FileButton>
      </Heading>
      <Problem failure={action.failure ?? failure} />
      {data && file ? (
        preview(data, file)
      ) : (
        <Empty icon="people" title="Save your spreadsheet as CSV">
          It needs a row of headings, and a column with each person's account. Names and roles are optional.
        </Empty>
      )}
    </div>
  );
}
