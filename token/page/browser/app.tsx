/** The frame around every view, and which view the state and the address call for. */
import type { ComponentType, JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { call, type Connection, watch } from './client.js';
import { DeskContext, type Parameters, useDesk, useRoute } from './hooks.js';
import { Icon } from './parts/icon.js';
import { Problem } from './parts/layout.js';
import { Practice } from './parts/practice.js';
import { Brand, Sidebar } from './parts/sidebar.js';
import { AccessReview } from './views/access-review.js';
import { Activity } from './views/activity.js';
import { Appoint } from './views/appoint.js';
import { Approvals } from './views/approvals.js';
import { Enrol } from './views/enrol.js';
import { ImportStaff } from './views/import-staff.js';
import { Locked } from './views/locked.js';
import { Organisation } from './views/organisation.js';
import { People } from './views/people.js';
import { Person } from './views/person.js';
import { Provision, RenewMany } from './views/provision.js';
import { Records } from './views/records.js';
import { Revoke } from './views/revoke.js';
import { RoleEditor } from './views/role-editor.js';
import { Roles } from './views/roles.js';
import { ChangeSite, Found } from './views/site.js';
import { Lend, Replace } from './views/substitute.js';
import { Tokens } from './views/tokens.js';
import { Join, Welcome } from './views/welcome.js';

type View = ComponentType<Parameters>;

/** Each view, by the section of the sidebar that it belongs to. */
const SECTIONS: Readonly<Record<string, Readonly<Record<string, View>>>> = {
  tokens: { tokens: Tokens, enrol: Enrol },
  people: {
    people: People,
    person: Person,
    provision: Provision,
    renew: RenewMany,
    appoint: Appoint,
    replace: Replace,
    lend: Lend,
    revoke: Revoke,
    import: ImportStaff,
  },
  roles: { roles: Roles, role: RoleEditor },
  approvals: { approvals: Approvals },
  review: { review: AccessReview },
  record: { record: Records },
  organisation: { organisation: Organisation, site: ChangeSite },
};

const ENDINGS = {
  refused: ['This page needs its link', 'Start the desk again from the menu, or use the link that it printed.'],
  closed: ['The desk is closed', 'You can close this tab. To go on, start the desk again.'],
} as const;

function Desk(): JSX.Element {
  const { locked, organisation, activity, problem, practice } = useDesk();
  const { hash, view, parameters } = useRoute();
  const [section, views] = Object.entries(SECTIONS).find(([, each]) => Object.hasOwn(each, view)) ?? [
    'tokens',
    undefined,
  ];
  const Shown = locked
    ? Locked
    : organisation
      ? (views?.[view] ?? Tokens)
      : view === 'found'
        ? Found
        : view === 'join'
          ? Join
          : Welcome;
  const hasEnded = Boolean(activity?.outcome ?? activity?.failure);
  const isOpen = organisation !== undefined && !locked;

  // A screen reader starts each view at its heading.
  useEffect(() => {
    const heading = document.querySelector<HTMLElement>('main > :not([hidden]) h1');
    document.title = `${heading?.textContent ?? 'Desk'} · PULSE`;
    if (!activity?.prompt) heading?.focus();
  }, [hash, Shown, activity?.title]);
  useEffect(() => {
    const putAway = (): void => void call('dismiss', {});
    if (hasEnded) addEventListener('hashchange', putAway);
    return () => removeEventListener('hashchange', putAway);
  }, [hasEnded]);

  return (
    <div class={`frame ${isOpen ? 'with-sidebar' : ''} ${practice ? 'with-practice' : ''}`}>
      {isOpen ? (
        <Sidebar section={section} isBusy={activity !== undefined && !hasEnded} />
      ) : (
        <header class="masthead">
          <Brand />
        </header>
      )}
      <main>
        {activity && <Activity activity={activity} />}
        {/* It stays beneath an operation, so that its form is still filled in after a refusal. */}
        <div hidden={activity !== undefined}>
          <Problem failure={problem} />
          <Shown key={hash} {...parameters} />
        </div>
      </main>
      {practice && <Practice tokens={practice} />}
    </div>
  );
}

export function App(): JSX.Element | null {
  const [connection, setConnection] = useState<Connection>();
  useEffect(() => void watch(setConnection), []);
  if (!connection) return null;
  if ('state' in connection) {
    return (
      <DeskContext.Provider value={connection.state}>
        <Desk />
      </DeskContext.Provider>
    );
  }
  const [title, advice] = ENDINGS[connection.ended];
  return (
    <div class="frame">
      <header class="masthead">
        <Brand />
      </header>
      <main>
        <div class="card narrow ending" role="alert">
          <div class="print">
            <Icon name="power" />
          </div>
          <h1>{title}</h1>
          <p class="lead">{advice}</p>
        </div>
      </main>
    </div>
  );
}
