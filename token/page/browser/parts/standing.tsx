import type { JSX } from 'preact';
import type { Person, Standing } from '../../../desk/people/index.js';
import { to } from '../hooks.js';
import { Badge, type Tone } from './layout.js';

const STANDINGS: Readonly<Record<Standing, readonly [string, Tone]>> = {
  expiring: ['Expires soon', 'warn'],
  stopped: ['Stopped', 'bad'],
  expired: ['Expired', 'bad'],
  'no-policy': ['Needs a role', 'info'],
  'no-token': ['Needs a token', 'info'],
  'not-begun': ['Starts later', 'plain'],
  valid: ['Valid', 'good'],
  revoked: ['Revoked', 'plain'],
};

export function StandingBadge({ standing }: { standing: Standing }): JSX.Element {
  const [words, tone] = STANDINGS[standing];
  return <Badge tone={tone}>{words}</Badge>;
}

export function PersonLink({ person: { user, name } }: { person: Pick<Person, 'user' | 'name'> }): JSX.Element {
  return (
    <a class="person" href={to('person', { user })}>
      <bdi>{name ?? user}</bdi> {name && <bdi class="quiet">{user}</bdi>}
    </a>
  );
}
