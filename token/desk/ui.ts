/** All that the desk's operations know of the person at the desk. Each front end implements `DeskUi`. */
import type { AppointmentClaims, Problem } from '../../policy-schema/index.js';
import type { Device, Progress, Wait } from '../device/index.js';
import { DeskError } from './errors.js';

export interface DeskUi {
  /** Aborting it cancels the operation, including any request that is waiting on a token. */
  readonly signal: AbortSignal;
  /** Shows a sentence. It may quote a token or a file, so it must be escaped like any untrusted text. */
  note(text: string): void;
  report(progress: DeskProgress): void;
  /** Resolves to undefined if the person gives none. */
  askSecret(request: SecretRequest): Promise<string | undefined>;
  /** Shows the consequence of a step that cannot be undone, and asks whether to take it. */
  confirm(consequence: string): Promise<boolean>;
}

export type DeskProgress =
  /** The sensor of `user`'s token is at work. `purpose` completes "touch the sensor …". */
  | { kind: 'sensor'; user: string; purpose: string; progress: Progress; device?: Device }
  | { kind: 'policy-warnings'; warnings: readonly Problem<string>[] }
  /** What the policy that is about to be signed changes. */
  | { kind: 'access-change'; user: string; gained: readonly string[]; lost: readonly string[] }
  /** All that a proposal grants, and the part of it that takes two officers. */
  | { kind: 'proposal'; user: string; granted: readonly string[]; underDualControl: readonly string[] }
  /** The appointment that is about to be signed. `ceiling` lists the most that the new officer may grant. */
  | { kind: 'appointment'; claims: AppointmentClaims; deputyOf?: string; ceiling?: readonly string[] };

export interface SecretRequest {
  /**
   * `pin` belongs to the token that is being worked on, and `signer-pin` to the token that signs. `former-pin` is that of
   * the application which a key moves out of. `new-passphrase` is that of a root key which replaces another.
   */
  readonly kind:
    'pin' | 'replacement-pin' | 'former-pin' | 'signer-pin' | 'passphrase' | 'new-passphrase' | 'ldap-password';
  /** What to call it, such as "token's PIN". */
  readonly name: string;
  /** The person is choosing it now, so a typing mistake would lock them out. */
  readonly isNew?: boolean;
}

export async function requireSecret(ui: DeskUi, request: SecretRequest): Promise<string> {
  const secret = await ui.askSecret(request);
  if (secret) return secret;
  const hint = 'Type it, or give it in a file or on standard input.';
  throw new DeskError('no-secret', `the ${request.name} was not given`, hint);
}

export async function requireConfirmation(ui: DeskUi, consequence: string): Promise<void> {
  if (!(await ui.confirm(consequence))) throw new DeskError('not-confirmed', 'nothing was changed');
}

/** The options that make a call to a token cancellable, and report what its sensor is doing. */
export function atSensor(ui: DeskUi, user: string, purpose: string, device?: Device): Wait {
  return {
    signal: ui.signal,
    onProgress: (progress) => ui.report({ kind: 'sensor', user, purpose, progress, device }),
  };
}
