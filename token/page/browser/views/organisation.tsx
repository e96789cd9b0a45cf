/** The organisation, and getting what the desk has signed to its workstations. */
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { call } from '../client.js';
import { to, useQuery } from '../hooks.js';
import { Form, SaveButton, TextField } from '../parts/fields.js';
import { Card, Facts, Heading, Problem } from '../parts/layout.js';
import { useSigner } from '../parts/pickers.js';
import { count } from '../words.js';

function Publishing({ servers }: { servers: readonly string[] }): JSX.Element {
  const [folder, setFolder] = useState('');
  const [account, setAccount] = useState('');
  const place = servers.length > 0 ? undefined : folder.trim();
  return (
    <Form submit="Publish" onSubmit={() => call('publish', { to: place, bindDn: account.trim() || undefined })}>
      <div>
        <h2>Publish to workstations</h2>
        <p class="quiet">
          It sends the site file, every revocation and every policy in force to the directory that they follow.
        </p>
      </div>
      {servers.length > 0 ? (
        <TextField
          label="Directory account"
          hint={`For ${servers.join(', ')}. Its password is asked for next.`}
          placeholder="cn=desk,dc=bank,dc=example"
          required
          value={account}
          onText={setAccount}
        />
      ) : (
        <TextField
          label="Folder"
          hint="The folder on this machine that your web server serves."
          required
          value={folder}
          onText={setFolder}
        />
      )}
      <div class="actions">
        <button
          type="button"
          class="subtle"
          aria-disabled={place === ''}
          onClick={() => place === '' || void call('fetchDirectory', { from: place })}
        >
          Fetch other desks' records from there
        </button>
      </div>
    </Form>
  );
}

function Heartbeat(): JSX.Element {
  const signer = useSigner({});
  return (
    <Form
      submit="Sign the list again"
      missing={signer.missing}
      onSubmit={() => call('heartbeat', { signer: signer.value })}
    >
      <div>
        <h2>Heartbeat</h2>
        <p class="quiet">Your workstations expect a freshly signed revocation list from time to time.</p>
      </div>
      {signer.fields}
    </Form>
  );
}

export function Organisation(): JSX.Element {
  const { data, failure } = useQuery('organisation', {});
  return (
    <div class="stack">
      <Heading title="Organisation" lead="What every desk and workstation of yours has in common.">
        <a class="button" href={to('site')}>
          Change the site
        </a>
      </Heading>
      <Problem failure={failure} />
      {data && (
        <div class="halves">
          <Card title={data.site.organisation}>
            <Facts
              facts={[
                ['Founding key', data.foundingKey],
                ['Root', `signs with ${data.root.threshold} of ${count(data.root.keys, 'key')}`],
                ['Site file', `edition ${data.site.serial}`],
                ['Time zone', data.site.timezone],
                ['Zones', Object.keys(data.site.zones).join(', ')],
                ['Resources', Object.keys(data.site.resources ?? {}).join(', ') || 'none'],
                ['Takes two officers', data.site['dual-control']?.join(', ') || 'nothing'],
                ['Token makers', Object.keys(data.site.tokens?.makers ?? {}).join(', ') || 'none listed'],
                ['Back up this folder', data.folder],
              ]}
            />
          </Card>
          <div class="stack">
            <Publishing servers={data.servers} />
            {data.site.directory?.heartbeat !== undefined && <Heartbeat />}
            <Card title="Or hand over files">
              <p class="quiet">A new workstation or desk needs the first two. None is secret.</p>
              <div class="actions">
                {data.files.map((file) => (
                  <SaveButton file={file} />
                ))}
                {data.lists.map(({ signer, file }) => (
                  <SaveButton file={file}>{`Revocations by ${signer}`}</SaveButton>
                ))}
              </div>
            </Card>
          </div>
        </div>
      )}
    </div>
  );
}
