/** Audit events in journald, through its native protocol, so that each fact is a field of its own. */
import { errnoOf } from '../../common/index.js';
import { formatDrive } from '../../policy-schema/index.js';
import type { AuditEvent } from '../client/index.js';
import type { Machine } from '../system/machine.js';
import { ecsOf } from './ecs.js';

const JOURNAL_SOCKET = '/run/systemd/journal/socket';
const MAX_WAITING = 1000;
const RETRY_MS = 250;
const HISTORY = 2000;
const [NOTICE, INFO] = [5, 6];

export class Journal {
  readonly #waiting: Buffer[] = [];
  readonly #opened = new Date().toISOString();
  #retry: NodeJS.Timeout | undefined;

  constructor(private readonly machine: Pick<Machine, 'run' | 'sendDatagram' | 'log'>) {}

  /** Never blocks. False if journald is so far behind that the event was dropped. */
  write(event: AuditEvent): boolean {
    if (this.#waiting.length >= MAX_WAITING) return false;
    this.#waiting.push(encodeEntry(fieldsOf(event)));
    if (!this.#retry) this.#flush();
    return true;
  }

  /** What earlier runs of pulsed recorded, oldest first. */
  async history(): Promise<AuditEvent[]> {
    // Anyone may log these fields, but only journald sets the ones that begin with an underscore.
    const filter = ['_SYSTEMD_UNIT=pulsed.service', '_UID=0', '_TRANSPORT=journal'];
    const format = ['--output=cat', '--output-fields=PULSE_JSON', `--lines=${HISTORY}`, '--quiet'];
    const { stdout } = await this.machine.run('journalctl', [...format, ...filter]);
    return stdout.split('\n').flatMap((line) => {
      try {
        const event = JSON.parse(line) as AuditEvent;
        return event.time < this.#opened ? [event] : [];
      } catch {
        return [];
      }
    });
  }

  #flush(): void {
    this.#retry = undefined;
    for (let entry; (entry = this.#waiting[0]); this.#waiting.shift()) {
      try {
        this.machine.sendDatagram(JOURNAL_SOCKET, entry);
      } catch (error) {
        if (errnoOf(error) === 'EAGAIN') {
          this.#retry = setTimeout(() => this.#flush(), RETRY_MS).unref();
          return;
        }
        // With no journald to take it, the sentence at least is kept.
        this.machine.log(entry.toString('utf8', 'MESSAGE='.length, entry.indexOf('\n')));
      }
    }
  }
}

function fieldsOf(event: AuditEvent): Record<string, string | number | undefined> {
  return {
    MESSAGE: event.count > 1 && event.kind !== 'dropped' ? `${event.message} (${event.count} times)` : event.message,
    PRIORITY: ['deny', 'trial', 'login-refused', 'dropped'].includes(event.kind) ? NOTICE : INFO,
    SYSLOG_IDENTIFIER: 'pulsed',
    PULSE_KIND: event.kind,
    PULSE_COUNT: event.count,
    PULSE_PERSON: event.person,
    PULSE_USER: event.user,
    PULSE_PID: event.caller?.pid,
    PULSE_UID: event.caller?.uid,
    PULSE_EUID: event.caller?.euid,
    PULSE_LOGINUID: event.caller?.loginuid,
    PULSE_PROGRAM: event.caller?.program,
    PULSE_EVENT: event.attempt?.event,
    PULSE_TARGET: event.target,
    PULSE_DRIVE:
      event.attempt && 'drive' in event.attempt && event.attempt.drive ? formatDrive(event.attempt.drive) : undefined,
    PULSE_NAME: event.lookUp ?? (event.attempt && 'names' in event.attempt ? event.attempt.names?.[0] : undefined),
    PULSE_RULE: event.rules && decidingRules(event),
    PULSE_RESOURCE: event.resource,
    PULSE_VERDICT: event.verdict,
    PULSE_POLICY: event.policy,
    PULSE_SERIAL: event.serial,
    PULSE_SIGNER: event.signer,
    PULSE_JSON: JSON.stringify(event),
    PULSE_ECS: JSON.stringify(ecsOf(event)),
  };
}

function decidingRules({ rules = [], guard }: AuditEvent): string {
  if (guard !== undefined) return 'guard';
  return rules.map(({ layer, source, index }) => `${layer}:${source}:${index + 1}`).join(' ') || 'default';
}

/** A value with a newline goes with its length in front, so that it cannot start a field of its own. */
function encodeEntry(fields: Record<string, string | number | undefined>): Buffer {
  const parts = Object.entries(fields).flatMap(([name, value]) => {
    if (value === undefined) return [];
    if (!String(value).includes('\n')) return [Buffer.from(`${name}=${value}\n`)];
    const bytes = Buffer.from(String(value));
    const length = Buffer.alloc(8);
    length.writeBigUInt64LE(BigInt(bytes.length));
    return [Buffer.from(`${name}\n`), length, bytes, Buffer.from('\n')];
  });
  return Buffer.concat(parts);
}
