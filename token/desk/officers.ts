/** Appointing an officer, or a deputy. */
import { UsageError } from '../../common/index.js';
import {
  type AppointmentClaims,
  type Chain,
  checkTokenNotRevoked,
  comparePolicies,
  compileSite,
  formatTime,
  type PolicyDocument,
  prepareAppointment,
  readPolicyFile,
  type Scope,
  verifyAppointment,
} from '../../policy-schema/index.js';
import { findSignatory } from './authority.js';
import { writePublic } from './files.js';
import { count } from './terminal.js';
import { testPolicy } from './policies.js';
import type { KeyedRecipient } from './recipient.js';
import { toBase64 } from './records.js';
import type { Sitting } from './sitting.js';
import { chosenPeriod, DAY, type ValidityOptions } from './validity.js';

export interface AppointOptions extends ValidityOptions {
  users?: string[];
  ceiling?: string;
  unlimited?: boolean;
  maxDays?: number;
  deputies?: boolean;
  out?: string;
}

const USUAL_TERM = 365 * DAY;
const USUAL_MAX_VALIDITY = 90 * DAY;

function readCeiling(sitting: Sitting, file: string): PolicyDocument {
  const written = readPolicyFile(file);
  testPolicy(sitting, written);
  // Every policy that the officer signs carries this, so it keeps only what has effect.
  const { version, name, rules } = written.document;
  return { version, name, rules };
}

/** A deputy has their officer's limits unless given narrower ones. The root has none to pass on, so it must choose. */
function chosenScope(options: AppointOptions, ceiling: PolicyDocument | undefined, parent?: Scope): Scope {
  const users = options.users ?? parent?.users;
  if (!users)
    throw new UsageError('say for whom the officer may sign', "Give --users, such as 'teller,loans-*' or '*'.");
  if (!parent && !ceiling && !options.unlimited) {
    throw new UsageError(
      'say what the officer may grant at most',
      'Give a policy file with --ceiling, or --unlimited.',
    );
  }
  const maxValidity = options.maxDays ? options.maxDays * DAY : (parent?.maxValidity ?? USUAL_MAX_VALIDITY);
  return { users, ceiling, maxValidity, deputies: options.deputies ?? false };
}

function showScope(
  { desk, terminal }: Sitting,
  claims: AppointmentClaims,
  above: Chain,
  ceiling?: PolicyDocument,
): void {
  const { officer, scope, notAfter } = claims;
  const parent = above.at(-1)?.officer;
  terminal.say(`Until ${formatTime(notAfter)}, ${officer} may${parent ? `, as deputy of ${parent}` : ''}:`);
  terminal.say(`  sign for ${scope.users.join(', ')}, for up to ${count(scope.maxValidity / DAY, 'day')} at a time`);
  if (scope.deputies) terminal.say('  appoint deputies');
  if (!ceiling) return terminal.say(parent ? `  grant whatever ${parent} may` : '  grant anything');
  terminal.say('  grant at most:');
  for (const line of comparePolicies(undefined, ceiling, compileSite(desk.trust.site)).gained)
    terminal.say(`    ${line}`);
}

export async function appoint(sitting: Sitting, recipient: KeyedRecipient, options: AppointOptions): Promise<Chain> {
  const { desk } = sitting;
  const { user, key, holder } = recipient;
  checkTokenNotRevoked(user, key, desk.trust.revocations);
  const ceiling = options.ceiling === undefined ? undefined : readCeiling(sitting, options.ceiling);
  const by = await findSignatory(sitting, holder?.held);
  const parent = by.chain.at(-1);

  const period = chosenPeriod(options, (start) => Math.min(start + USUAL_TERM, parent?.notAfter ?? Infinity));
  const scope = chosenScope(options, ceiling, parent?.scope);
  const claims = { organisation: desk.trust.site.organisation, officer: user, key, ...period, scope };
  const prepared = prepareAppointment(claims, by, desk.trust);
  await recipient.checkRoom?.({ appointment: prepared.standIn });

  showScope(sitting, claims, by.chain, ceiling);
  const appointment = await prepared.sign();
  const start = new Date(Math.max(Date.now(), period.notBefore * 1000));
  const chain = verifyAppointment(appointment, { ...desk.trust, now: start });

  desk.records.add({ kind: 'appointment', user, object: toBase64(appointment) });
  if (options.out) writePublic(options.out, appointment);
  await holder?.receive({ appointment });
  return chain;
}
