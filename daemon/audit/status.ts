import { describeRule, fromNow, isOpen, minuteOfWeek, turningPoints, WEEK } from '../../policy-schema/index.js';
import type { EffectiveRules, Layer, Site, Window } from '../../policy-schema/index.js';
import type { Grant, Instant, Person, PersonStatus } from '../client/index.js';
import { BUILT_IN } from '../rules/safeguards.js';

const MOST_SHOWN = 100;
const MINUTE_MS = 60_000;

interface InForce {
  readonly site: Site;
  readonly layers: EffectiveRules;
  readonly grant: Omit<Grant, 'leaseLeftMs'> | undefined;
  readonly trialUntil: Instant | undefined;
}

export function personStatus(person: Person, { site, layers, grant, trialUntil }: InForce): PersonStatus {
  const { timezone } = site.settings;
  const minute = minuteOfWeek(new Date(), timezone);
  const show = (layer: Layer): PersonStatus['rules'] => {
    const rules = layers[layer].filter(({ origin }) => origin.source !== BUILT_IN);
    const shown = rules.slice(0, MOST_SHOWN).map((rule) => ({
      layer,
      source: rule.origin.source,
      text: describeRule(rule, site),
      active: !rule.when || isOpen(rule.when, minute),
      changes: rule.when && nextChange(rule.when, minute, timezone),
    }));
    const rest = { layer, source: layer, text: `and ${rules.length - MOST_SHOWN} more rules`, active: true };
    return rules.length > MOST_SHOWN ? [...shown, rest] : shown;
  };
  return {
    ...person,
    grant: grant && {
      policy: grant.policy.name,
      serial: grant.serial,
      signer: grant.signer,
      expires: grant.expires,
      since: grant.since,
    },
    trialUntil,
    rules: [...show('token'), ...show('admin'), ...show('user')],
  };
}

function nextChange(window: Window, now: number, timezone: string): string | undefined {
  const next = fromNow(turningPoints([window]), now).find((minute) => isOpen(window, minute) !== isOpen(window, now));
  if (next === undefined) return undefined;
  const guess = (Math.floor(Date.now() / MINUTE_MS) + ((next - now + WEEK) % WEEK)) * MINUTE_MS;
  // The site's clocks may be put forward or back before then.
  const shift = ((next - minuteOfWeek(new Date(guess), timezone) + WEEK * 1.5) % WEEK) - WEEK / 2;
  return new Date(guess + shift * MINUTE_MS).toISOString();
}
