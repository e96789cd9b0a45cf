import { startTokens, type Tokens } from '../device/index.js';
import { AttachedTokens } from './attached.js';
import { Desk } from './folder.js';
import type { DeskUi } from './ui.js';

export interface DeskSessionOptions {
  /** The desk folder. */
  readonly folder?: string;
  /** Where a workstation keeps its root key and site file. */
  readonly workstation?: string;
  /** For a PIV card that has a management key of its own. */
  readonly managementKey?: Uint8Array;
  readonly startTokens?: () => Tokens;
  /** No signature is made without a touch, not even by the root's key file. */
  readonly alwaysTouch?: boolean;
}

// A desk need not be a workstation, so it may lack the unprivileged user that the device process normally runs as.
export const startLocalTokens = (): Tokens => startTokens({ allowRoot: true });

/**
 * What one operation works with: the desk folder, the tokens that are plugged in, and the person. Tokens are read once
 * and stay open until `close`, so a front end makes a new session for each operation.
 */
export class DeskSession {
  readonly desk: Desk;
  readonly tokens: AttachedTokens;
  readonly managementKey?: Uint8Array;
  readonly alwaysTouch: boolean;

  constructor(
    readonly ui: DeskUi,
    options: DeskSessionOptions = {},
  ) {
    this.managementKey = options.managementKey;
    this.alwaysTouch = options.alwaysTouch ?? false;
    this.desk = new Desk(options.folder, options.workstation);
    this.tokens = new AttachedTokens(options.startTokens ?? startLocalTokens, ui.signal);
  }

  close(): Promise<void> {
    return this.tokens.close();
  }
}
