/** Writing the site file: at the founding, and later. */
import type { JSX } from 'preact';
import type { SiteDocument } from '../../../../policy-schema/index.js';
import { call } from '../client.js';
import { to, useAction, useDesk, useKept, useQuery } from '../hooks.js';
import { FileButton, Form } from '../parts/fields.js';
import { Heading, Problem } from '../parts/layout.js';
import { useNewToken } from '../parts/pickers.js';
import { SiteFields } from '../parts/site-fields.js';

interface SiteDraft {
  readonly site?: SiteDocument;
  readonly opener: JSX.Element;
  readonly problem: JSX.Element;
  setSite(site: SiteDocument): void;
}

function useSiteDraft(): SiteDraft {
  const { data, failure } = useQuery('draftSite', {});
  const [edited, setSite] = useKept<SiteDocument>(`site ${useDesk().organisation?.name} ${data?.serial}`);
  const action = useAction();
  const open = (opened: SiteDocument): void =>
    setSite({ ...opened, serial: Math.max(opened.serial, data?.serial ?? 1) });
  const opener = (
    <FileButton action={action} onFile={(file) => call('openSite', { file }).then(open)}>
      Open a site file
    </FileButton>
  );
  return { site: edited ?? data, setSite, opener, problem: <Problem failure={failure ?? action.failure} /> };
}

export function Found(): JSX.Element {
  const { site, setSite, opener, problem } = useSiteDraft();
  const token = useNewToken(undefined, Object.keys(site?.tokens?.makers ?? {}).length > 0);
  return (
    <div class="medium">
      <Heading
        title="Found an organisation"
        back={['Welcome', to('')]}
        lead="You can change all of this later, except the name."
      >
        {opener}
      </Heading>
      {problem}
      {site && (
        <Form submit="Continue" missing={token.missing} onSubmit={() => call('found', { site, ...token.value })}>
          <SiteFields site={site} onChange={setSite} isNew />
          <fieldset>
            <legend>The root token</legend>
            <p class="hint">It appoints officers, and is kept for nothing else.</p>
            {token.fields}
          </fieldset>
        </Form>
      )}
    </div>
  );
}

export function ChangeSite(): JSX.Element {
  const { tokens, organisation } = useDesk();
  const { site, setSite, opener, problem } = useSiteDraft();
  const hasRoot = organisation?.hasRootKey || tokens.some(({ isRoot }) => isRoot);
  return (
    <div class="medium">
      <Heading
        title="Change the site"
        back={['Organisation', to('organisation')]}
        lead="The root signs it. You will see first whose access would stop."
      >
        {opener}
      </Heading>
      {problem}
      {site && (
        <Form
          submit="Review"
          missing={!hasRoot && 'Plug in the root token.'}
          onSubmit={() => call('signSite', { site })}
        >
          <SiteFields site={site} onChange={setSite} isNew={false} />
        </Form>
      )}
    </div>
  );
}
