/** The pieces that views are laid out with. */
import type { ComponentChildren, JSX } from 'preact';
import type { Page } from '../../paging.js';
import type { Facts as FactList, Failure } from '../../state.js';
import { useDesk } from '../hooks.js';
import { dateOf } from '../words.js';
import { Icon, type IconName } from './icon.js';

export type Tone = 'good' | 'warn' | 'bad' | 'info' | 'plain';

interface HeadingProps {
  title: string;
  lead?: ComponentChildren;
  back?: readonly [label: string, route: string];
  /** The view's main actions. */
  children?: ComponentChildren;
}

export function Heading({ title, lead, back, children }: HeadingProps): JSX.Element {
  return (
    <div class="heading">
      <div>
        {back && (
          <a class="back" href={back[1]}>
            <Icon name="back" />
            {back[0]}
          </a>
        )}
        <h1 tabIndex={-1}>{title}</h1>
        {lead && <p class="lead">{lead}</p>}
      </div>
      {children && <div class="actions">{children}</div>}
    </div>
  );
}

export function Card({
  title,
  aside,
  children,
}: {
  title: string;
  aside?: ComponentChildren;
  children: ComponentChildren;
}): JSX.Element {
  return (
    <section class="card">
      <div class="actions">
        <h2 class="grow">{title}</h2>
        {aside}
      </div>
      {children}
    </section>
  );
}

export const Badge = ({ tone, children }: { tone: Tone; children: ComponentChildren }): JSX.Element => (
  <span class={`badge ${tone}`}>{children}</span>
);

export function Notice({ tone, children }: { tone: Tone; children: ComponentChildren }): JSX.Element {
  return (
    <div class={`notice ${tone}`} role={tone === 'bad' ? 'alert' : 'status'}>
      <Icon name={tone === 'good' ? 'check' : tone === 'info' ? 'info' : 'alert'} />
      <div>{children}</div>
    </div>
  );
}

export function Problem({ failure }: { failure?: Pick<Failure, 'message' | 'hint'> }): JSX.Element | null {
  if (!failure) return null;
  return (
    <Notice tone="bad">
      <strong>{failure.message}</strong> {failure.hint}
    </Notice>
  );
}

export function Facts({ facts }: { facts: FactList | readonly (readonly [string, ComponentChildren])[] }): JSX.Element {
  return (
    <dl class="facts">
      {facts
        .filter(([, value]) => value)
        .map(([label, value]) => (
          <div key={label}>
            <dt>{label}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

export function Empty({
  icon,
  title,
  children,
}: {
  icon: IconName;
  title: string;
  children?: ComponentChildren;
}): JSX.Element {
  return (
    <div class="empty">
      <Icon name={icon} />
      <h2>{title}</h2>
      <p>{children}</p>
    </div>
  );
}

/** On the site's clock, like the hours of a role. */
export function When({ time, withClock }: { time: number | string; withClock?: boolean }): JSX.Element {
  const timeZone = useDesk().organisation?.timezone;
  const date = dateOf(time);
  return (
    <time dateTime={date.toISOString()}>
      {date.toLocaleString('en-GB', { dateStyle: 'medium', timeStyle: withClock ? 'short' : undefined, timeZone })}
    </time>
  );
}

/** A wide table scrolls by keyboard too. */
export function Table({ label, children }: { label: string; children: ComponentChildren }): JSX.Element {
  return (
    <div class="table" role="region" aria-label={label} tabIndex={0}>
      <table>{children}</table>
    </div>
  );
}

export function Pager({ page, onMove }: { page: Page<unknown>; onMove(offset: number): void }): JSX.Element {
  const { offset, size, total, rows } = page;
  const move = (label: string, target: number): JSX.Element => {
    const isOff = target < 0 || target >= total;
    return (
      <button type="button" aria-disabled={isOff} onClick={() => isOff || onMove(target)}>
        {label}
      </button>
    );
  };
  return (
    <div class="pager">
      <span role="status">
        {total === 0 ? 'None found' : `${offset + 1}–${offset + rows.length} of ${total.toLocaleString('en')}`}
      </span>
      {total > size && (
        <div class="actions">
          {move('Previous', offset - size)}
          {move('Next', offset + size)}
        </div>
      )}
    </div>
  );
}
