import { PulseError } from '../common/index.js';

export type KernelErrorCode =
  | 'not-built'
  | 'unsupported-kernel'
  | 'unreadable-kernel'
  | 'load-failed'
  | 'not-enforcing'
  | 'too-large'
  | 'bad-rule'
  | 'no-process';

export class KernelError extends PulseError<KernelErrorCode> {}
