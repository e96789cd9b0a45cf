/** The usual parts of a site file, as a form. What it does not show stays as it is. */
import type { JSX } from 'preact';
import type { SiteDocument, WrittenResource } from '../../../../policy-schema/index.js';
import { call } from '../client.js';
import { useAction, useQuery } from '../hooks.js';
import { capitalised, splitList } from '../words.js';
import { Check, FileButton, Select, TextField } from './fields.js';
import { Icon } from './icon.js';
import { Notice, Problem } from './layout.js';

interface SiteProps {
  site: SiteDocument;
  onChange(site: SiteDocument): void;
}

const listOrNone = (text: string): string[] | undefined => (splitList(text).length > 0 ? splitList(text) : undefined);

function withDualControl(site: SiteDocument, name: string, isListed: boolean): SiteDocument {
  const names = [...(site['dual-control'] ?? []).filter((other) => other !== name), ...(isListed ? [name] : [])];
  return { ...site, 'dual-control': names.length > 0 ? names : undefined };
}

function Resources({ site, onChange }: SiteProps): JSX.Element {
  const entries = Object.entries(site.resources ?? {});
  function replace(index: number, entry?: [string, WrittenResource]): void {
    const [old = ''] = entries[index] ?? [];
    // Two rows cannot have one name, so one that is being typed past another's gets a mark for the moment.
    if (entry && entry[0] !== old && entries.some(([name]) => name === entry[0])) entry[0] += '-2';
    const wasListed = site['dual-control']?.includes(old) ?? false;
    const others = withDualControl(site, old, false);
    const resources = Object.fromEntries(entries.toSpliced(index, 1, ...(entry ? [entry] : [])));
    onChange({ ...(entry && wasListed ? withDualControl(others, entry[0], true) : others), resources });
  }
  return (
    <fieldset>
      <legend>Restricted resources</legend>
      <p class="hint">Each is closed to everyone whose role does not name it.</p>
      {entries.map(([name, resource], index) => (
        <div class="row resource" role="group" aria-label={`Resource ${index + 1}`}>
          <TextField label="Name" required value={name} onText={(text) => replace(index, [text, resource])} />
          <TextField
            label="Addresses"
            value={resource.addresses?.join(', ') ?? ''}
            onText={(text) => replace(index, [name, { ...resource, addresses: listOrNone(text) }])}
          />
          <TextField
            label="Folders"
            value={resource.paths?.join(', ') ?? ''}
            onText={(text) => replace(index, [name, { ...resource, paths: listOrNone(text) }])}
          />
          <Check
            checked={site['dual-control']?.includes(name) ?? false}
            onCheck={(on) => onChange(withDualControl(site, name, on))}
          >
            Two officers
          </Check>
          <button type="button" class="subtle" onClick={() => replace(index)}>
            Remove
          </button>
        </div>
      ))}
      <button type="button" onClick={() => replace(entries.length, [`resource-${entries.length + 1}`, {}])}>
        <Icon name="plus" />
        Add a resource
      </button>
    </fieldset>
  );
}

function Makers({ site, onChange }: SiteProps): JSX.Element {
  const action = useAction();
  const makers = site.tokens?.makers ?? {};
  const setMakers = (next: Record<string, string>): void =>
    onChange({ ...site, tokens: { ...site.tokens, makers: Object.keys(next).length > 0 ? next : undefined } });
  return (
    <fieldset>
      <legend>Token makers that you trust</legend>
      <p class="hint">
        Each maker publishes certificates, with which the desk checks that a token's key cannot be copied.
      </p>
      <div class="chips">
        {Object.keys(makers).map((name) => (
          <Check
            chip
            key={name}
            checked
            onCheck={() => setMakers(Object.fromEntries(Object.entries(makers).filter(([other]) => other !== name)))}
          >
            {name}
          </Check>
        ))}
        <FileButton
          action={action}
          onFile={(file) =>
            call('readMaker', { file }).then(({ name, pem }) =>
              setMakers({ ...makers, [name]: (makers[name] ?? '') + pem }),
            )
          }
        >
          Add a certificate
        </FileButton>
      </div>
      <Problem failure={action.failure} />
    </fieldset>
  );
}

export function SiteFields({ site, onChange, isNew }: SiteProps & { isNew: boolean }): JSX.Element {
  const problems = useQuery('checkSite', site.organisation ? { site } : undefined).data ?? [];
  const zones = [...new Set([site.timezone, 'UTC', ...Intl.supportedValuesOf('timeZone')])].sort();
  return (
    <>
      <div class="row">
        {isNew && (
          <TextField
            label="Organisation"
            required
            value={site.organisation}
            onText={(organisation) => onChange({ ...site, organisation })}
          />
        )}
        <Select
          label="Time zone"
          value={site.timezone}
          options={zones.map((zone) => [zone, zone])}
          onChoose={(timezone) => onChange({ ...site, timezone })}
        />
      </div>
      <div class="row">
        <TextField
          label="Your intranet"
          hint="Its address ranges, between commas."
          required
          value={site.zones.intranet?.join(', ') ?? ''}
          onText={(text) => onChange({ ...site, zones: { ...site.zones, intranet: splitList(text) } })}
        />
        <TextField
          label="Groups that need a token"
          hint="Everyone else logs in as before."
          value={site.governed.groups?.join(', ') ?? ''}
          onText={(text) => onChange({ ...site, governed: { ...site.governed, groups: listOrNone(text) } })}
        />
      </div>
      <Resources site={site} onChange={onChange} />
      <Makers site={site} onChange={onChange} />
      <Check
        checked={site['dual-control']?.includes('appointments') ?? false}
        onCheck={(on) => onChange(withDualControl(site, 'appointments', on))}
      >
        It takes two officers to appoint a deputy
      </Check>
      {problems.map(({ key, message, hint }) => (
        <Notice tone="bad">
          <strong>
            {capitalised(key)}: {message}.
          </strong>{' '}
          {hint && capitalised(hint)}
        </Notice>
      ))}
    </>
  );
}
