import { createRequire } from 'node:module';
import type { DispatchRules } from '../client/methods.js';
import type { ErrorObject, ValidateFunction } from 'ajv';
import { ProtocolError, type ErrorCode, type Method, type Params } from '../client/index.js';

export type ParsedRequest = { [M in Method]: { id: number; method: M; params: Params<M>; arrival: number } }[Method];

/** Every method but `hello`, which the dispatcher answers itself. */
export type HandledMethod = Exclude<Method, 'hello'>;

const MAX_DEPTH = 32;
const LONGEST_ECHO = 60;

// generate.ts writes this file from client/methods.ts during the build.
const validate = createRequire(import.meta.url)('./validator.cjs') as ValidateFunction<ParsedRequest> & {
  readonly methods: Readonly<Record<HandledMethod, DispatchRules>>;
};

/** Who may call each method, and when it runs. */
export const METHODS = validate.methods;

let arrivals = 0;

/** A fault in one request, after which the connection can go on. */
export class RequestError extends ProtocolError {
  constructor(
    readonly id: number,
    code: ErrorCode,
    message: string,
  ) {
    super(code, message);
  }
}

/** Throws a plain `ProtocolError` for a line that has no id to reply to. */
export function parseRequest(line: string): ParsedRequest {
  let message: { id?: unknown; method?: unknown } | null;
  try {
    message = JSON.parse(line) as typeof message;
  } catch {
    throw new ProtocolError('malformed', 'each line must be one JSON object');
  }
  const { id, method } = message ?? {};
  if (typeof id !== 'number' || !Number.isSafeInteger(id) || id < 0) {
    throw new ProtocolError('malformed', 'a request needs an "id" that is a whole number');
  }
  if (isDeeper(message, MAX_DEPTH)) throw new RequestError(id, 'limit', `a request may nest ${MAX_DEPTH} deep`);
  if (typeof method !== 'string') throw new RequestError(id, 'invalid', 'a request needs a "method"');
  if (validate(message)) return { ...message, params: message.params ?? {}, arrival: ++arrivals } as ParsedRequest;
  const [fault] = validate.errors as [ErrorObject];
  if (fault.instancePath === '/method') {
    throw new RequestError(id, 'unknown-method', `there is no method "${method.slice(0, LONGEST_ECHO)}"`);
  }
  throw new RequestError(id, 'invalid', describeFault(fault));
}

function isDeeper(value: unknown, room: number): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return room === 0 || Object.values(value).some((inner) => isDeeper(inner, room - 1));
}

function describeFault({ instancePath, keyword, params, message }: ErrorObject): string {
  const place = instancePath.slice(1).replaceAll('/', '.') || 'the request';
  if (keyword === 'enum') return `${place} must be one of ${(params.allowedValues as string[]).join(', ')}`;
  if (keyword !== 'additionalProperties') return `${place} ${message}`;
  return `${place} has an unknown key "${String(params.additionalProperty).slice(0, LONGEST_ECHO)}"`;
}
