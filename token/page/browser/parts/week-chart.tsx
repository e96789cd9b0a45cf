import type { JSX } from 'preact';
import type { WeekSpan } from '../../../../policy-schema/index.js';

export interface Series {
  readonly label: string;
  readonly spans: readonly WeekSpan[];
  /** The class that colours it. */
  readonly colour: string;
  /** It may overlap others, and so shares the height of a row with them. Otherwise it fills the row. */
  readonly hasLane?: boolean;
  readonly details?: readonly string[];
}

const DAYS = ['Monday', 'Tuesday', 'Wednesday', 'Thursday', 'Friday', 'Saturday', 'Sunday'];
const DAY = 24 * 60;
const ROW = 18;

const clock = (minute: number): string =>
  [Math.floor(minute / 60), minute % 60].map((part) => `${part}`.padStart(2, '0')).join(':');

function onDay(spans: readonly WeekSpan[], day: number): WeekSpan[] {
  const parts = spans.map(({ start, end }) => ({
    start: Math.max(start - day * DAY, 0),
    end: Math.min(end - day * DAY, DAY),
  }));
  return parts.filter(({ start, end }) => start < end);
}

function inWords({ label, spans }: Series): string {
  const days = DAYS.flatMap((name, day) =>
    onDay(spans, day).map(
      ({ start, end }) => `${name} ${end - start === DAY ? 'all day' : `${clock(start)} to ${clock(end)}`}`,
    ),
  );
  return `${label}: ${days.join(', ')}.`;
}

/** A row for each day. */
export function WeekChart({ series, timezone }: { series: readonly Series[]; timezone: string }): JSX.Element {
  const lanes = series.filter(({ hasLane }) => hasLane);
  function bars(each: Series, day: number): JSX.Element[] {
    const height = each.hasLane ? ROW / lanes.length : ROW;
    const y = each.hasLane ? lanes.indexOf(each) * height : 0;
    return onDay(each.spans, day).map(({ start, end }) => (
      <rect class={each.colour} x={start} y={y} width={end - start} height={height} />
    ));
  }
  return (
    <figure class="week">
      <div class="week-grid" role="img" aria-label={`The week in ${timezone}. ${series.map(inWords).join(' ')}`}>
        <span />
        <div class="week-hours">
          {[0, 6, 12, 18, 24].map((hour) => (
            <span key={hour}>{clock(hour * 60)}</span>
          ))}
        </div>
        {DAYS.map((name, day) => [
          <span key={name}>{name.slice(0, 3)}</span>,
          <svg key={day} viewBox={`0 0 ${DAY} ${ROW}`} preserveAspectRatio="none" aria-hidden="true">
            {series.flatMap((each) => bars(each, day))}
            {[6, 12, 18].map((hour) => (
              <line x1={hour * 60} x2={hour * 60} y1={0} y2={ROW} />
            ))}
          </svg>,
        ])}
      </div>
      <figcaption>
        <ul class="legend">
          {series.map(({ label, colour, details }) => (
            <li>
              <span class={`swatch ${colour}`} />
              <div>
                <strong>{label}</strong>
                {details?.map((line) => (
                  <div>{line}</div>
                ))}
              </div>
            </li>
          ))}
        </ul>
        <p class="hint">Times are in {timezone}.</p>
      </figcaption>
    </figure>
  );
}
