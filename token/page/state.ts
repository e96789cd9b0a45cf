/** What the server keeps the browser told of. The browser imports only types from the server's files. */
import type { SiteDocument } from '../../policy-schema/index.js';
import type { PolicyPreview, TokenSummary } from '../desk/index.js';
import type { Device } from '../device/index.js';

export interface DeskState {
  readonly locked: boolean;
  /** Absent at an empty desk. */
  readonly organisation?: {
    readonly name: string;
    readonly timezone: string;
    readonly hasRootKey: boolean;
    readonly listsMakers: boolean;
    readonly allowsPasswords: boolean;
  };
  /** While the page is locked, only those that could unlock it. */
  readonly tokens: readonly ShownToken[];
  /** Why the desk or the tokens cannot be read. */
  readonly problem?: Failure;
  readonly activity?: ActivityState;
  /** Rises whenever the desk may have changed. */
  readonly revision: number;
  readonly practice?: readonly PracticeToken[];
}

export interface ShownToken extends TokenSummary {
  readonly isRoot?: boolean;
  readonly isLoaner?: boolean;
  /** What is on record for it, and not on it yet: `policy` or `appointment`. */
  readonly awaits?: readonly string[];
}

/** The one operation that is running, or has just ended. */
export interface ActivityState {
  readonly title: string;
  readonly steps: readonly Step[];
  readonly step: number;
  readonly notes: readonly string[];
  readonly prompt?: Prompt & { readonly id: number };
  readonly sensor?: Sensor;
  readonly outcome?: Outcome;
  readonly failure?: Failure;
}

export type Step = 'Review' | 'Check' | 'PIN' | 'Finger' | 'Key' | 'Sign' | 'Write';

export type Prompt =
  | { readonly kind: 'secret'; readonly name: string; readonly isNew: boolean }
  | { readonly kind: 'confirm'; readonly consequence?: string; readonly review?: Review };

export interface Sensor {
  /** Counts the requests for a touch, so that two in a row can be told apart. */
  readonly turn: number;
  readonly user: string;
  readonly purpose: string;
  readonly device?: Device;
  /** Whose policy is being signed. */
  readonly subject?: string;
  /** While a finger is enrolled. */
  readonly samples?: { readonly good: number; readonly remaining: number };
  readonly trouble?: string;
}

export type Facts = readonly (readonly [label: string, value: string])[];

/** What the person sees before a signature. */
export interface Review {
  readonly facts: Facts;
  readonly policies?: readonly (PolicyPreview & { readonly subject: string; readonly isCeiling?: boolean })[];
  /** For a revocation. */
  readonly losses?: { readonly subject: string; readonly lost: readonly string[] };
  /** The words on the button. */
  readonly action: string;
  /** Why it cannot be signed. */
  readonly refusal?: string;
}

export interface Download {
  readonly name: string;
  readonly base64: string;
}

export interface Outcome {
  readonly summary: string;
  readonly advice?: string;
  readonly facts?: Facts;
  readonly files?: readonly Download[];
  /** Where to go on to. The first is the likeliest. */
  readonly next?: readonly { readonly label: string; readonly route: string }[];
}

export interface Failure {
  readonly code: string;
  readonly message: string;
  readonly hint?: string;
}

export interface PracticeToken {
  readonly id: string;
  readonly serial: string;
  readonly plugged: boolean;
  readonly waiting: boolean;
}

export type PracticeAction = 'add' | 'plug' | 'pull' | 'touch' | 'wrong-finger';

/** Simulated tokens that the page lets the person handle. Only `make desk` and the tests supply them. */
export interface Practice {
  /** The site that the page offers to found. */
  readonly site: SiteDocument;
  tokens(): PracticeToken[];
  act(action: PracticeAction, id?: string): void;
  onChange(listener: () => void): () => void;
}
