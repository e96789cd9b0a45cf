import { printable } from '../../common/index.js';
import type { Client, Params } from '../../daemon/client/index.js';
import type { Accepted } from './verifier.js';

/** As much of pulsed as the plug-in uses. */
export type Daemon = Pick<Client, 'call' | 'on' | 'close'>;

export type Report = Params<'events.report'>;

/** Never waits and never fails: what pulsed cannot take goes to the plug-in's own log. */
export class Audit {
  constructor(
    private readonly daemon: Pick<Daemon, 'call'>,
    private readonly log: (line: string) => void,
  ) {}

  report(event: Report): void {
    const message = printable(event.message);
    this.daemon.call('events.report', { ...event, message }).catch(() => this.log(`${event.kind}: ${message}`));
  }

  /** Something that the administrator should know, which "systemctl status" shows too. */
  readonly notice = (message: string): void => {
    this.log(printable(message));
    this.daemon.call('events.report', { kind: 'notice', message: printable(message) }).catch(() => undefined);
  };
}

export function factsOf({ user, policy }: Accepted): Pick<Report, 'user' | 'policy' | 'serial' | 'signer'> {
  return { user, policy: policy.document.name, serial: policy.serial, signer: policy.signer };
}
