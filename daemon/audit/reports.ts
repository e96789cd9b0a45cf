/** The audit event for a verdict on an action, whether the kernel reported it or a service that acts for pulsed did. */
import type { Report } from '../../kernel/index.js';
import type { Site } from '../../policy-schema/index.js';
import type { Access, AuditEvent } from '../client/index.js';
import { accessOf, describeAccess } from './access.js';

const VERBS = { allow: 'Allowed', deny: 'Did not allow', trial: 'Only the trial allowed' };

type ReportedEvent = Access & Pick<AuditEvent, 'kind' | 'message'>;

/** `detail` is what only such a service knows. */
export function eventOf(
  report: Report,
  site: Site,
  detail: Partial<Pick<Access, 'queue' | 'lookUp' | 'target'>> = {},
): ReportedEvent {
  const kind = report.outcome === 'ask' ? 'deny' : report.outcome;
  const access = { ...accessOf(report, site), ...detail };
  return { kind, ...access, message: `${VERBS[kind]} ${describeAccess(access)}.` };
}

export function isDenial({ kind, verdict }: AuditEvent): boolean {
  return kind === 'deny' || verdict === 'deny';
}
