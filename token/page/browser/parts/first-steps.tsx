import type { JSX } from 'preact';
import { to, useDesk, useQuery } from '../hooks.js';
import { Icon } from './icon.js';
import { Card } from './layout.js';

/** Leads a new desk to its first working token, and then goes away. */
export function FirstSteps(): JSX.Element | null {
  const { tokens } = useDesk();
  const progress = useQuery('progress', {}).data;
  const roles = useQuery('roles', {}).data;
  if (!progress || !roles || progress.hasHolder) return null;
  // Someone who has been enrolled and has nothing yet is taken on from there.
  const user = tokens.find((token) => token.user && !token.isRoot && !token.policy && !token.appointment)?.user;
  const steps = [
    {
      isDone: roles.length > 0,
      title: 'Write a role',
      words: 'It says what its holders may reach, and when.',
      route: to('role'),
    },
    {
      isDone: progress.hasOfficer || tokens.some(({ appointment }) => appointment?.status === 'valid'),
      title: 'Appoint an officer',
      words: 'Their token signs for everyone else.',
      route: user ? to('appoint', { user }) : to('enrol', { officer: 'yes' }),
    },
    {
      isDone: false,
      title: 'Give someone a token',
      words: 'Enrol their finger, and sign their role.',
      route: user ? to('provision', { user }) : to('enrol'),
    },
  ];
  const next = steps.find(({ isDone }) => !isDone);
  return (
    <Card title="First steps">
      <ol class="first-steps">
        {steps.map((step, index) => (
          <li class={step.isDone ? 'done' : ''} aria-current={step === next ? 'step' : undefined}>
            <span class="step-mark">
              {step.isDone ? (
                <>
                  <Icon name="check" />
                  <span class="spoken">Done:</span>
                </>
              ) : (
                index + 1
              )}
            </span>
            <div>
              {step === next ? (
                <a class="button primary" href={step.route}>
                  {step.title}
                </a>
              ) : (
                <strong>{step.title}</strong>
              )}
              <p class="quiet">{step.words}</p>
            </div>
          </li>
        ))}
      </ol>
    </Card>
  );
}
