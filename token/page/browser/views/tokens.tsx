/** The tokens that are plugged in. */
import type { JSX } from 'preact';
import type { ShownToken } from '../../state.js';
import { call } from '../client.js';
import { type Action, to, useAction, useDesk } from '../hooks.js';
import { FirstSteps } from '../parts/first-steps.js';
import { Icon } from '../parts/icon.js';
import { Badge, Empty, Facts, Heading, Notice, Problem, type Tone, When } from '../parts/layout.js';
import { capitalised, count, deviceName, holderName, relative } from '../words.js';

function standingOf({ problem, user, isRoot, policy, appointment, sensor }: ShownToken): readonly [string, Tone] {
  if (problem) return ['Cannot be read', 'bad'];
  if (sensor?.triesLeft === 0) return ['Sensor locked', 'bad'];
  if (!user) return ['Not enrolled', 'plain'];
  if (isRoot) return ['Keep it locked away', 'warn'];
  const status = (policy ?? appointment)?.status;
  if (!status) return ['Needs a role', 'info'];
  return status === 'valid'
    ? ['Valid', 'good']
    : [status === 'expired' || status === 'revoked' ? capitalised(status) : 'Refused', 'bad'];
}

function triesOf({ sensor, pin }: ShownToken): string {
  const finger = sensor?.enrolled && sensor.triesLeft !== undefined && `${sensor.triesLeft} by finger`;
  return [finger, pin?.set && pin.triesLeft !== undefined && `${pin.triesLeft} by PIN`].filter(Boolean).join(', ');
}

function TokenCard({ token, action }: { token: ShownToken; action: Action }): JSX.Element {
  const { user, device, policy, appointment, sensor, isRoot, isLoaner, awaits = [], problem } = token;
  const [words, tone] = standingOf(token);
  const until = (time?: string): JSX.Element | undefined =>
    time ? (
      <>
        <When time={time} /> <span class="quiet">({relative(time)})</span>
      </>
    ) : undefined;
  const start = (
    name: 'unblock' | 'install' | 'tryToken' | 'addFinger' | 'changePin',
    label: string,
    kind = '',
  ): JSX.Element => (
    <button type="button" class={kind} onClick={() => action.run(() => call(name, { device: device.id }))}>
      {label}
    </button>
  );
  const isPersons = user !== undefined && !isRoot && !isLoaner;
  const fault = problem ?? policy?.problem ?? appointment?.problem;
  return (
    <section class="card token" aria-label={`${holderName(token)}, ${deviceName(device)}`}>
      <div class="token-head">
        <span class="token-mark">
          <Icon name={isRoot ? 'bank' : appointment ? 'role' : 'token'} />
        </span>
        <div>
          <h2>{isPersons ? <a href={to('person', { user })}>{user}</a> : holderName(token)}</h2>
          <p class="quiet">{deviceName(device)}</p>
        </div>
        <Badge tone={tone}>{words}</Badge>
      </div>
      <Facts
        facts={[
          ['Role', policy?.name && policy.name + (isLoaner ? ', on loan' : '')],
          ['Signs', isRoot && 'the site, and appointments'],
          ['Until', until(policy?.until)],
          ['Signed by', policy?.signer],
          ['Officer until', until(appointment?.until)],
          ['Tries left', triesOf(token)],
          ['Room', !user && token.room && count(token.room.capacity, 'byte')],
        ]}
      />
      {fault && <Notice tone="warn">{capitalised(fault)}</Notice>}
      {awaits.length > 0 && (
        <Notice tone="info">A newer {awaits.join(' and ')} is signed, and is not on the token yet.</Notice>
      )}
      <div class="actions">
        {sensor?.triesLeft === 0 && start('unblock', 'Unblock', 'primary')}
        {awaits.length > 0 && start('install', 'Write it', 'primary')}
        {!user && token.application && (
          <a class="button" href={to('enrol', { device: device.id })}>
            Enrol
          </a>
        )}
        {isPersons && !policy && awaits.length === 0 && (
          <a class="button" href={to('provision', { user })}>
            Give a role
          </a>
        )}
        {isPersons && !policy && !appointment && (
          <a class="button" href={to('appoint', { user })}>
            Appoint
          </a>
        )}
        {isPersons && policy && (
          <a class="button" href={to('provision', { user, renew: 'yes' })}>
            Renew
          </a>
        )}
        {policy && start('tryToken', 'Try it')}
        {user && sensor?.canEnrol && start('addFinger', 'Add a finger', 'subtle')}
        {user && start('changePin', 'Change PIN', 'subtle')}
      </div>
    </section>
  );
}

export function Tokens(): JSX.Element {
  const { tokens } = useDesk();
  const action = useAction();
  return (
    <div class="stack">
      <Heading
        title="Tokens"
        lead={<span role="status">{count(tokens.length, 'token is', 'tokens are')} plugged in.</span>}
      >
        <a class="button" href={to('enrol')}>
          <Icon name="plus" />
          Enrol a token
        </a>
      </Heading>
      <FirstSteps />
      <Problem failure={action.failure} />
      {tokens.length === 0 && (
        <Empty icon="token" title="Plug in a token">
          It appears here, with whose it is and what it allows.
        </Empty>
      )}
      <div class="token-grid">
        {tokens.map((token) => (
          <TokenCard key={token.device.id} token={token} action={action} />
        ))}
      </div>
    </div>
  );
}
