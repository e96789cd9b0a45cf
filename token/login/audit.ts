import { printable } from '../../common/index.js';
import type { Params } from '../../daemon/client/index.js';
import type { PulsedClient } from './pulsed.js';
import type { AcceptedPolicy } from './verifier.js';

type AuditReport = Params<'events.report'>;

/** Writes to pulsed's audit log without waiting or failing. If pulsed is unreachable, `log` gets the entry. */
export class AuditReporter {
  constructor(
    private readonly pulsed: PulsedClient,
    private readonly log: (line: string) => void,
  ) {}

  report(entry: AuditReport): void {
    const message = printable(entry.message);
    this.pulsed.call('events.report', { ...entry, message }).catch(() => this.log(`${entry.kind}: ${message}`));
  }

  /** Tells the administrator something, in both the audit log and "systemctl status". */
  readonly notice = (message: string): void => {
    this.log(printable(message));
    this.pulsed.call('events.report', { kind: 'notice', message: printable(message) }).catch(() => undefined);
  };
}

export function auditFields({
  user,
  policy,
}: AcceptedPolicy): Pick<AuditReport, 'user' | 'policy' | 'serial' | 'signer'> {
  return { user, policy: policy.document.name, serial: policy.serial, signer: policy.signer };
}
