/** The plug-in protocol: one JSON object a line, over a UNIX socket. methods.ts defines its methods. */
import { PATHS, PulseError } from '../../common/index.js';
import type { DEFINITIONS } from './methods.js';
import type { RuleInput } from './parameters.js';
import type { AuditEvent, ProcessStatus, Question } from './results.js';

export type {
  AccessKind,
  EventKind,
  GrantRequest,
  Lifetime,
  Memory,
  ReportedKind,
  RuleInput,
  Subscription,
} from './parameters.js';
export type * from './results.js';

export const PROTOCOL_VERSION = 1;
export const SOCKET_PATH = `${PATHS.run}/pulsed.sock` as const;

/** How long a grant holds without being renewed. */
export const LEASE_MS = 30_000;

export type Method = keyof typeof DEFINITIONS;
export type Params<M extends Method> = (typeof DEFINITIONS)[M]['params']['static'];
export type Result<M extends Method> = (typeof DEFINITIONS)[M]['result']['static'];
/** Each method as a function from its parameters to its result. */
export type Methods = { [M in Method]: (params: Params<M>) => Result<M> };

/** What pulsed sends unasked. */
export interface Notices {
  question: Question;
  /** Another plug-in answered, or the time ran out. */
  withdrawn: { readonly id: number };
  event: AuditEvent;
  /** Another site is in force: `site.get` has it. */
  site: { readonly serial: number };
}

export type Notice = { [N in keyof Notices]: { readonly notice: N; readonly data: Notices[N] } }[keyof Notices];

export type ErrorCode =
  | 'malformed'
  | 'version'
  | 'unknown-method'
  | 'invalid'
  | 'forbidden'
  | 'not-found'
  | 'limit'
  | 'rollback'
  | 'unavailable'
  | 'internal';

/** An error with a null `id` is about the connection, which pulsed then closes. */
export type Reply =
  | { readonly id: number; readonly result: unknown }
  | { readonly id: number | null; readonly error: { readonly code: ErrorCode; readonly message: string } };

/** What pulsed refused, or why it could not be reached. */
export class ProtocolError extends PulseError<ErrorCode> {
  /** Programs compare it, so it stays as it was released. */
  override readonly name = 'PulseError';
}

/** @deprecated Use `RuleInput`. */
export type WrittenRule = RuleInput;
/** @deprecated Use `ProcessStatus`. */
export type Standing = ProcessStatus;
