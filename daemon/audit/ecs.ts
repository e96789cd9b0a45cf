/** An audit event in the Elastic Common Schema, which most SIEMs read. What ECS has no field for goes under `pulse`. */
import { hostname } from 'node:os';
import { basename } from 'node:path';
import type { Attempt, AuditEvent, EventKind } from '../client/index.js';
import { isDenial } from './reports.js';

const ECS_VERSION = '8.11.0';

type Classification = readonly [category: string, type: string, outcome?: 'success' | 'failure'];

const WITHOUT_ACCESS: Partial<Record<EventKind, Classification>> = {
  login: ['authentication', 'start', 'success'],
  'login-refused': ['authentication', 'start', 'failure'],
  logout: ['session', 'end'],
  grant: ['iam', 'change'],
  lapse: ['iam', 'change'],
};

export function ecsOf(event: AuditEvent): object {
  const { kind, caller, attempt, person, user, count } = event;
  const [category, type, outcome] = classify(event);
  return {
    '@timestamp': event.time,
    ecs: { version: ECS_VERSION },
    message: event.message,
    event: {
      kind: kind === 'dropped' ? 'pipeline_error' : 'event',
      module: 'pulse',
      dataset: 'pulse.audit',
      action: kind,
      category: [category],
      type: [type],
      outcome,
    },
    host: { hostname: hostname() },
    user:
      person === undefined && user === undefined
        ? undefined
        : { id: person?.toString(), name: user, ...effective(event) },
    process: caller?.pid
      ? { pid: caller.pid, executable: caller.program, name: caller.program && basename(caller.program) }
      : undefined,
    ...(event.lookUp === undefined ? attempt && objectOf(attempt) : { dns: { question: { name: event.lookUp } } }),
    rule: event.rules?.[0] && {
      ruleset: event.rules[0].source,
      id: String(event.rules[0].index + 1),
      description: event.rules[0].text,
    },
    pulse: {
      count,
      event: attempt?.event,
      target: event.target,
      resource: event.resource,
      guard: event.guard,
      drive: attempt && 'drive' in attempt ? attempt.drive : undefined,
      policy:
        event.policy === undefined ? undefined : { name: event.policy, serial: event.serial, signer: event.signer },
    },
  };
}

function classify(event: AuditEvent): Classification {
  const { kind, attempt } = event;
  if (!attempt) return WITHOUT_ACCESS[kind] ?? ['host', 'info'];
  const isDenied = isDenial(event);
  const outcome = isDenied ? 'failure' : 'success';
  if ('address' in attempt) return ['network', isDenied ? 'denied' : 'allowed', outcome];
  if ('path' in attempt) return ['file', attempt.event === 'write' ? 'change' : 'access', outcome];
  return ['process', 'access', outcome];
}

/** Under sudo, the person is the user and root is the effective one. */
function effective({ caller, person }: AuditEvent): object | undefined {
  return caller && caller.euid !== person ? { effective: { id: String(caller.euid) } } : undefined;
}

function objectOf(attempt: Attempt): object {
  if ('path' in attempt) return { file: { path: attempt.path } };
  if (!('address' in attempt)) return {};
  const { event, address: ip, protocol: transport } = attempt;
  const port = transport === undefined || transport === 'icmp' ? undefined : attempt.port;
  return event === 'connect'
    ? { network: { direction: 'egress', transport }, destination: { ip, port, domain: attempt.names?.[0] } }
    : { network: { direction: 'ingress', transport }, source: { ip }, destination: { port } };
}
