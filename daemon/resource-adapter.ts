import type { TableSubscriber } from './rules/tables.js';

/** pulsed is stopping and leaves the kernel enforcing, or pulsek was unloaded and nothing is enforced. */
export type StopReason = 'stopping' | 'unloaded';

/**
 * Applies the rules to a resource that the kernel cannot protect, because a service such as cupsd reaches it on the
 * user's behalf. The adapter keeps that service's own access control in step with the tables.
 */
export interface ResourceAdapter extends Required<TableSubscriber> {
  /** The host names that pulsed must keep looking up for this adapter. */
  readonly hostNames: readonly string[];
  /** The service's socket, if it needs telling. pulsed polls it, and calls `sync` when the service starts. */
  readonly socket?: string;
  /** After `stopping`, no grant may go on giving access. After `unloaded`, the service is put back as it was. */
  stop(reason: StopReason): Promise<void>;
}
