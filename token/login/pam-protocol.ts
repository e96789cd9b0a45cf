/**
 * The protocol between pam_pulse.so and the plug-in: lines of tab-separated fields, with one request per connection.
 *
 *   pulse-login 2 | authenticate | USER | SERVICE | RHOST | UID    USER is empty when the token is to supply it
 *   pulse-login 2 | suggest | | SERVICE | RHOST | UID              the same, but PAM can still ask for a name
 *   pulse-login 2 | session | USER | SERVICE | RHOST | UID         after a password, where the site has no tokens
 *   pulse-login 2 | seat | USER | SERVICE | RHOST | UID            a desktop or console that no token login backs
 *   pulse-login 2 | opened | TICKET                                that login has opened a session
 *   pulse-login 2 | logout | TICKET
 *
 * The plug-in sends any number of `working`, `info | TEXT` and `secret | PROMPT` (to which the module replies
 * `answer | TEXT`), and then one outcome. Before `granted` it may send `authtok | PASSWORD`, for the user's keyring.
 *
 * Version 1 has no `seat`, `opened` or `authtok`. Its module stays loaded in the sessions that outlast an upgrade.
 */
import { PATHS } from '../../common/index.js';
import type { Credentials } from '../../daemon/client/index.js';
import { Refusal, type RefusalCode } from './refusal.js';

export const LOGIN_SOCKET = `${PATHS.run}/login.sock`;
/** Without the newline. The module's buffer is one byte longer. */
export const MAX_LINE_BYTES = 1023;

export const VERSION = 'pulse-login 2';
const FIRST_VERSION = 'pulse-login 1';
// eslint-disable-next-line no-control-regex
const CONTROL = /[\x00-\x1f\x7f-\x9f]/g;

export interface LoginRequest {
  readonly version: 1 | 2;
  readonly verb: 'authenticate' | 'suggest' | 'session' | 'seat';
  readonly user: string;
  readonly service: string;
  readonly remoteHost: string;
  /** The uid that the module got from NSS for a governed user, or empty. It is only used to validate a cache. */
  readonly uid: string;
}

export type PamRequest = LoginRequest | { readonly verb: 'opened' | 'logout'; readonly ticket: string };

export type PamOutcome =
  | readonly ['granted', user: string, ticket: string]
  | readonly ['refused', code: RefusalCode, text: string]
  /** The user needs no token. */
  | readonly ['free']
  /** The answer to `suggest` when no token supplies a user name. */
  | readonly ['nameless']
  | readonly ['done'];

export type PamMessage = PamOutcome | readonly ['working'] | readonly ['info' | 'secret' | 'authtok', text: string];

/** The process that called PAM, and the means to talk to its user. */
export interface PamCaller extends Credentials {
  /** Aborts when the caller hangs up or runs out of time. */
  readonly signal: AbortSignal;
  tell(text: string): void;
  askSecret(prompt: string): Promise<string>;
  /** Once the login is granted, the module hands this on to the rest of the stack as PAM_AUTHTOK. */
  handOn(password: string): void;
}

export function badRequest(): Refusal {
  return new Refusal('bad-request', 'The token service did not understand the login module. Tell your administrator.');
}

function fieldsOf(line: string): string[] {
  const fields = line.split('\t');
  if (fields.some((field) => field.search(CONTROL) >= 0)) throw badRequest();
  return fields;
}

export function parseRequest(line: string): PamRequest {
  const [greeting, verb, ...rest] = fieldsOf(line);
  const [first = '', service = '', remoteHost = '', uid = ''] = rest;
  const version = greeting === VERSION ? 2 : 1;
  if (version === 1 && (greeting !== FIRST_VERSION || verb === 'seat' || verb === 'opened')) throw badRequest();
  if ((verb === 'opened' || verb === 'logout') && rest.length === 1) return { verb, ticket: first };
  const isLogin = verb === 'authenticate' || verb === 'session' || verb === 'seat' || (verb === 'suggest' && !first);
  if (isLogin && rest.length === 4) {
    return { version, verb, user: first, service, remoteHost, uid };
  }
  throw badRequest();
}

export function parseAnswer(line: string): string {
  const [kind, answer, ...extra] = fieldsOf(line);
  if (kind !== 'answer' || answer === undefined || extra.length > 0) throw badRequest();
  return answer;
}

/** Replaces control characters, so that text cannot inject a field or a line. A long line is cut between characters. */
export function encode(message: PamMessage): Buffer {
  const line = Buffer.alloc(MAX_LINE_BYTES + 1);
  const length = line.write(message.map((field) => field.replace(CONTROL, ' ')).join('\t'), 0, MAX_LINE_BYTES);
  return line.subarray(0, line.writeUInt8(0x0a, length));
}
