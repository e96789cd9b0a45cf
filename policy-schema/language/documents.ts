/**
 * Site files and policies after reading: plain JSON, with every list a list and every word in one spelling. Each is
 * still a valid file, and reading it again changes nothing, so this is the form that is signed and sent.
 */
import type { Drive, EventName, Mode, Protocol, Verdict } from '../rules.js';

/** It has exactly one of `allow`, `ask` and `deny`. */
export interface WrittenRule {
  readonly allow?: readonly EventName[];
  readonly ask?: readonly EventName[];
  readonly deny?: readonly EventName[];
  readonly to?: readonly string[];
  readonly from?: readonly string[];
  /** Numbers, and ranges such as "8000-8100". */
  readonly ports?: readonly (number | string)[];
  readonly protocol?: readonly Protocol[];
  readonly paths?: readonly string[];
  readonly family?: readonly string[];
  readonly type?: readonly string[];
  readonly names?: readonly string[];
  readonly program?: string;
  readonly sha256?: string;
  readonly pid?: number;
  readonly children?: boolean;
  readonly user?: string;
  readonly when?: { readonly days?: readonly string[]; readonly hours?: string };
}

/** An action in words. It has exactly one event. */
export interface WrittenAction extends Readonly<Partial<Record<EventName, string>>> {
  readonly protocol?: Protocol;
  /** For `socket`, whose own value is the family. */
  readonly type?: string;
  /** For a file: the removable drive that it is on, as `formatDrive` writes it. */
  readonly drive?: string;
  readonly program?: string;
  readonly sha256?: string;
  readonly 'started-by'?: readonly string[];
  readonly at?: string;
}

export interface WrittenTest extends WrittenAction {
  readonly expect: Verdict;
}

export interface PolicyDocument {
  readonly version: 1;
  readonly name: string;
  readonly description?: string;
  readonly rules: readonly WrittenRule[];
  readonly tests?: readonly WrittenTest[];
}

export interface WrittenResource {
  readonly addresses?: readonly string[];
  readonly paths?: readonly string[];
  /** Each has a vendor and a product. */
  readonly drives?: readonly Drive[];
  /** CUPS queues. */
  readonly queues?: readonly string[];
}

export interface SiteDocument {
  readonly version: 1;
  readonly organisation: string;
  readonly serial: number;
  readonly timezone: string;
  readonly mode?: Mode;
  readonly governed: { readonly users?: readonly string[]; readonly groups?: readonly string[] };
  readonly zones: Readonly<Record<string, readonly string[]>>;
  readonly resources?: Readonly<Record<string, WrittenResource>>;
  readonly always?: readonly WrittenRule[];
  readonly 'without-token'?: readonly WrittenRule[];
  readonly nat64?: readonly string[];
  /** With this key, governed people's look-ups obey their rules. */
  readonly dns?: {
    /** The organisation's own domains, each with every name beneath it. */
    readonly internal: readonly string[];
  };
  /** Zones and resources that no officer may grant alone, and `appointments` if none may appoint a deputy alone. */
  readonly 'dual-control'?: readonly string[];
  readonly tokens?: {
    /** Each maker's attestation root, as PEM. */
    readonly makers?: Readonly<Record<string, string>>;
    /** Whether a token with no sensor may log in by PIN. False unless given. */
    readonly 'pin-only'?: boolean;
    /** `lock` unless given. */
    readonly 'on-removal'?: 'lock' | 'none';
    /** PEM. It recovers keyrings, which the root key does unless this is given. */
    readonly 'recovery-key'?: string;
  };
  /** The Active Directory domain that the workstations have joined. */
  readonly domain?: {
    /** In upper case. */
    readonly realm: string;
    /** The realm's first label unless given. */
    readonly 'netbios-name'?: string;
    /** Whether NSS gives `alice@bank.example` and not `alice`. False unless given. */
    readonly 'qualified-names'?: boolean;
  };
  readonly directory?: {
    /** The kind of the LDAP servers. `openldap` unless given. */
    readonly kind?: 'openldap' | 'active-directory';
    readonly urls: readonly string[];
    readonly base?: string;
    /** PEM. */
    readonly ca?: string;
    /** Seconds. */
    readonly poll?: number;
    /** Seconds. */
    readonly 'max-staleness'?: number;
    /** Seconds. */
    readonly heartbeat?: number;
    /** `token` unless given. */
    readonly login?: 'token' | 'password';
  };
  readonly plugins?: { readonly programs?: readonly string[] };
}

/** The one verdict that a checked rule has, and its events. */
export function verdictOf(rule: WrittenRule): { verdict: Verdict; events: readonly EventName[] } {
  const verdict = rule.allow ? 'allow' : rule.ask ? 'ask' : 'deny';
  return { verdict, events: rule[verdict] ?? [] };
}
