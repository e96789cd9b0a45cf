import type { JSX } from 'preact';
import { call } from '../client.js';
import { to, useDesk, useQuery } from '../hooks.js';
import { Icon, type IconName } from './icon.js';

const LINKS: readonly (readonly [view: string, label: string, icon: IconName])[] = [
  ['tokens', 'Tokens', 'token'],
  ['people', 'People', 'people'],
  ['roles', 'Roles', 'role'],
  ['approvals', 'Approvals', 'inbox'],
  ['review', 'Access review', 'grid'],
  ['record', 'Record', 'record'],
  ['organisation', 'Organisation', 'bank'],
];

export function Brand(): JSX.Element {
  return (
    <div class="brand">
      <span class="logo">
        <Icon name="pulse" />
      </span>
      <div>
        <strong>PULSE</strong>
        <span>{useDesk().organisation?.name ?? "Officer's desk"}</span>
      </div>
    </div>
  );
}

/** The links are out of reach while an operation runs. */
export function Sidebar({ section, isBusy }: { section: string; isBusy: boolean }): JSX.Element {
  const { activity } = useDesk();
  const waiting = useQuery('waiting', {}).data?.length ?? 0;
  return (
    <header class="sidebar">
      <button
        type="button"
        class="skip"
        onClick={() => document.querySelector<HTMLElement>('main > :not([hidden]) h1')?.focus()}
      >
        Skip to the content
      </button>
      <Brand />
      <nav aria-label="Desk" inert={isBusy}>
        {LINKS.map(([view, label, icon]) => (
          <a
            key={view}
            href={to(view)}
            aria-current={view === section ? 'page' : undefined}
            onClick={() => activity && void call('dismiss', {})}
          >
            <Icon name={icon} />
            {label}
            {view === 'approvals' && waiting > 0 && (
              <span class="counter">
                {waiting}
                <span class="spoken"> waiting</span>
              </span>
            )}
          </a>
        ))}
      </nav>
      <div class="sidebar-foot">
        <button type="button" onClick={() => void call('lock', {})}>
          <Icon name="lock" />
          Lock
        </button>
        <button type="button" onClick={() => void call('quit', {})}>
          <Icon name="power" />
          Close the desk
        </button>
      </div>
    </header>
  );
}
