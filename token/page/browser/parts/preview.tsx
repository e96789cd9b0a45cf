/** What a signature would do, in plain words. */
import type { JSX } from 'preact';
import type { RulesInHours, TestResult } from '../../../../policy-schema/index.js';
import type { Review } from '../../state.js';
import { capitalised, count, VERDICT_WORDS } from '../words.js';
import { Icon } from './icon.js';
import { Badge, Card, Facts, Notice } from './layout.js';
import { WeekChart } from './week-chart.js';

export function AccessList({
  lines,
  sign,
  none,
}: {
  lines: readonly string[];
  sign: 'plus' | 'minus' | 'check';
  none: string;
}): JSX.Element {
  if (lines.length === 0) return <p class="quiet">{none}</p>;
  return (
    <ul class={`access ${sign}`}>
      {lines.map((line) => (
        <li>
          <Icon name={sign} />
          <span>{capitalised(line)}</span>
        </li>
      ))}
    </ul>
  );
}

export function Hours({ hours, timezone }: { hours: readonly RulesInHours[]; timezone: string }): JSX.Element {
  const series = hours
    .toSorted((a, b) => Number(!!a.when) - Number(!!b.when))
    .map(({ when, spans, rules }, index) => ({
      label: when ? capitalised(when) : 'At any time',
      spans,
      colour: when ? `series-${index % 4}` : 'always',
      hasLane: when !== undefined,
      details: rules.map(capitalised),
    }));
  return <WeekChart series={series} timezone={timezone} />;
}

export function TestsBadge({ tests }: { tests: readonly TestResult[] }): JSX.Element {
  const failed = tests.filter(({ failure }) => failure).length;
  if (failed > 0)
    return (
      <Badge tone="bad">
        {failed} of {count(tests.length, 'test')} failed
      </Badge>
    );
  return tests.length > 0 ? (
    <Badge tone="good">{count(tests.length, 'test')} passed</Badge>
  ) : (
    <Badge tone="plain">No tests</Badge>
  );
}

export function Tests({
  tests,
  onRemove,
}: {
  tests: readonly TestResult[];
  onRemove?(index: number): void;
}): JSX.Element {
  if (tests.length === 0) return <p class="quiet">No tests come with it.</p>;
  return (
    <ul class="tests">
      {tests.map(({ action, expect, failure }, index) => (
        <li class={failure ? 'failed' : ''}>
          <Icon name={failure ? 'cross' : 'check'} />
          <div>
            <span class="quiet">{VERDICT_WORDS[expect]}:</span> {action}
            {failure && <strong> Failed: {failure}</strong>}
          </div>
          {onRemove && (
            <button
              type="button"
              class="subtle"
              aria-label={`Remove the test: ${action}`}
              onClick={() => onRemove(index)}
            >
              Remove
            </button>
          )}
        </li>
      ))}
    </ul>
  );
}

function PolicyPreview({ policy }: { policy: NonNullable<Review['policies']>[number] }): JSX.Element {
  const { subject, isCeiling, gained, lost, ceilings, underDualControl, warnings } = policy;
  const within = ceilings.filter(({ excess }) => excess.length === 0).map(({ officer }) => officer);
  const badges = (
    <>
      <TestsBadge tests={policy.tests} />
      {within.length > 0 && <Badge tone="good">Within the ceiling of {[...new Set(within)].join(' and ')}</Badge>}
    </>
  );
  return (
    <Card title={isCeiling ? `The most that ${subject} may grant` : `What changes for ${subject}`} aside={badges}>
      {ceilings
        .filter(({ excess }) => excess.length > 0)
        .map(({ officer, excess }) => (
          <Notice tone="bad">
            <strong>Beyond the ceiling of {officer}</strong>
            <ul>
              {excess.map((line) => (
                <li>{capitalised(line)}</li>
              ))}
            </ul>
          </Notice>
        ))}
      {underDualControl.length > 0 && !isCeiling && (
        <Notice tone="info">
          <strong>This takes two officers, or the root</strong>
          <ul>
            {underDualControl.map((line) => (
              <li>{capitalised(line)}</li>
            ))}
          </ul>
        </Notice>
      )}
      {warnings.map((warning) => (
        <Notice tone="warn">{capitalised(warning)}</Notice>
      ))}
      <div class="halves">
        <div>
          <h3>{isCeiling ? 'May grant' : 'Gains'}</h3>
          <AccessList lines={gained} sign="plus" none="Nothing" />
        </div>
        {!isCeiling && (
          <div>
            <h3>Loses</h3>
            <AccessList lines={lost} sign="minus" none="Nothing" />
          </div>
        )}
      </div>
      <div class="halves divided">
        <div>
          <h3>Hours</h3>
          <Hours hours={policy.hours} timezone={policy.timezone} />
        </div>
        <div>
          <h3>Tests</h3>
          <Tests tests={policy.tests} />
        </div>
      </div>
    </Card>
  );
}

export function ReviewBody({ review: { facts, policies, losses } }: { review: Review }): JSX.Element {
  return (
    <>
      <section class="card summary">
        <Facts facts={facts} />
      </section>
      {policies?.map((policy) => (
        <PolicyPreview policy={policy} />
      ))}
      {losses && (
        <Card title={`What ${losses.subject} loses`}>
          <AccessList lines={losses.lost} sign="minus" none="Nothing that they have today" />
        </Card>
      )}
    </>
  );
}
