import type { JSX } from 'preact';
import { call } from '../client.js';
import { type Parameters, to, useAction, useDesk, useQuery } from '../hooks.js';
import { SaveButton } from '../parts/fields.js';
import { Card, Facts, Heading, Notice, Problem, When } from '../parts/layout.js';
import { AccessList } from '../parts/preview.js';
import { StandingBadge } from '../parts/standing.js';
import { capitalised, relative } from '../words.js';
import { RecordTable } from './records.js';

export function Person({ user = '' }: Parameters): JSX.Element {
  const { data: person, failure } = useQuery('person', { user });
  const { tokens, organisation } = useDesk();
  const token = tokens.find((each) => each.user === user);
  const action = useAction();
  const link = (label: string, view: string, kind = '', more: Parameters = {}): JSX.Element => (
    <a class={`button ${kind}`} href={to(view, { user, ...more })}>
      {label}
    </a>
  );
  const hasKey = (person?.keyIds.length ?? 0) > 0;
  const canHaveRole = hasKey || organisation?.allowsPasswords === true;
  const canRenew = canHaveRole && person?.policy !== undefined && person.standing !== 'revoked';
  const forget = (): Promise<unknown> => call('forgetStaff', { user }).then(() => location.assign(to('people')));
  return (
    <div class="stack">
      <Heading
        title={person?.name ?? user}
        back={['People', to('people')]}
        lead={person && <StandingBadge standing={person.standing} />}
      >
        {person && !hasKey && link('Enrol a token', 'enrol', 'primary')}
        {canHaveRole && link(person?.policy ? 'Change role' : 'Give a role', 'provision', canRenew ? '' : 'primary')}
        {canRenew && link('Renew', 'provision', 'primary', { renew: 'yes' })}
      </Heading>
      <Problem failure={failure ?? action.failure} />
      {person?.problem && <Notice tone="warn">{capitalised(person.problem)}.</Notice>}
      {person && (
        <div class="halves">
          <Card title="Details">
            <Facts
              facts={[
                ['Account', user],
                ['Role', person.policy],
                ['On the staff list as', person.role],
                [
                  'Until',
                  person.until && (
                    <>
                      <When time={person.until} withClock /> <span class="quiet">({relative(person.until)})</span>
                    </>
                  ),
                ],
                ['Signed by', person.signer],
                ['Officer until', person.officerUntil && <When time={person.officerUntil} />],
                ['Token', token ? 'plugged in' : hasKey ? 'not plugged in' : 'none'],
              ]}
            />
          </Card>
          <Card title="Access today">
            <AccessList lines={person.access} sign="check" none="Nothing more than anyone without a token" />
          </Card>
        </div>
      )}
      {person && (
        <Card title="Other actions">
          <div class="actions">
            {token?.sensor && (
              <button type="button" onClick={() => action.run(() => call('unblock', { device: token.device.id }))}>
                Unblock the sensor
              </button>
            )}
            {person.policy && link('Replace a lost token', 'replace')}
            {canRenew && link('Lend a token', 'lend')}
            {hasKey && link(person.officerUntil ? 'Change appointment' : 'Appoint as an officer', 'appoint')}
            {canRenew && person.file && <SaveButton file={person.file}>Save their policy</SaveButton>}
            {(hasKey || canRenew || person.officerUntil) && link('Revoke', 'revoke', 'warning')}
            {person.isListed && person.history.length === 0 && (
              <button type="button" onClick={() => action.run(forget)}>
                Take off the staff list
              </button>
            )}
          </div>
        </Card>
      )}
      {person && person.history.length > 0 && (
        <div class="card flush">
          <RecordTable label="Their records" rows={person.history} />
        </div>
      )}
    </div>
  );
}
