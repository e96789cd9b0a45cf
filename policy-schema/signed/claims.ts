/** What each signed object says. Times are whole seconds since 1970; a period includes its start and not its end. */
import { bytes, type Codec, flag, hex, json, list, optional, publicKey, record, text, whole } from './codec.js';
import { type Format, MAX_ROOT_KEYS } from './envelope.js';
import type { PublicKey } from './keys.js';

export interface Period {
  readonly notBefore: number;
  readonly notAfter: number;
}

/** What an officer may do. A deputy is bound by every scope above their own as well. */
export interface Scope {
  /** User names. One that ends in `*` stands for every name that starts so. */
  readonly users: readonly string[];
  /** A policy document: the most that may be granted. Absent when this appointment adds no limit. */
  readonly ceiling?: unknown;
  /** The longest validity of a policy, in seconds. */
  readonly maxValidity: number;
  readonly deputies: boolean;
}

export interface AppointmentClaims extends Period {
  readonly organisation: string;
  /** The officer's own user name, for which they and their deputies may never sign. */
  readonly officer: string;
  readonly key: PublicKey;
  readonly scope: Scope;
}

export interface PolicyClaims extends Period {
  readonly organisation: string;
  readonly user: string;
  /** The holder's token key. Absent in a policy for a site without tokens, which no token login accepts. */
  readonly key?: PublicKey;
  /** Rises with each policy for this user. At most `notAfter`, so a later policy can always supersede this one. */
  readonly serial: number;
  readonly document: unknown;
  /** Set if the policy counts only with a second officer's signature. Until it has one, it is a proposal that ends then. */
  readonly approveBy?: number;
}

export interface SiteClaims {
  /** Signed handovers, oldest first. */
  readonly handovers: readonly Uint8Array[];
  readonly document: unknown;
}

export interface RootKeys {
  readonly keys: readonly PublicKey[];
  /** How many of them must sign. */
  readonly threshold: number;
}

/** A root's word that these keys take its place. */
export interface HandoverClaims extends RootKeys {
  /** The SHA-256 of the previous handover's claims, or of the founding key. */
  readonly previous: string;
  readonly time: number;
  /** Workstations also forget the serials and revocations that they learnt before, which a thief may have signed. */
  readonly compromised: boolean;
  /** The SHA-256 of each object of a former root's that stays valid. */
  readonly kept: readonly string[];
}

/** An officer's or the root's word on how far a desk's records went. */
export interface SealClaims {
  readonly organisation: string;
  readonly time: number;
  readonly entries: number;
  /** The SHA-256 of the last of them, which covers all before it. */
  readonly digest: string;
}

/** An officer's latest appointment, and when it was made. */
export interface Replacement {
  readonly serial: number;
  readonly appointment: AppointmentClaims;
}

export interface RevocationClaims {
  readonly organisation: string;
  /** Each signer has a separate sequence of serials. */
  readonly serial: number;
  readonly tokens: readonly { readonly user: string; readonly keyId: string }[];
  /** Each entry covers the user's policies up to and including that serial. */
  readonly policies: readonly { readonly user: string; readonly serial: number }[];
  /** The ids of officers' keys. */
  readonly officers: readonly string[];
  readonly replacements?: readonly Replacement[];
}

/** Signed by the key that it names, which proves possession and nothing about the user. */
export interface RequestClaims {
  readonly user: string;
  readonly key: PublicKey;
  readonly created: number;
  /** The bytes that the token can store. */
  readonly room: number;
  /** Whether it counts them after DEFLATE, as FIDO2 does. */
  readonly deflates: boolean;
  /** What the token stores now. */
  readonly wallet: Uint8Array;
  /** The maker's attestation, if the key is new. */
  readonly attestation?: Attestation;
}

/** Certificates are DER, leaf first. The other fields belong to `packed`, which is FIDO2's. */
export interface Attestation {
  readonly format: 'packed' | 'piv' | 'none';
  readonly certificates?: readonly Uint8Array[];
  readonly authData?: Uint8Array;
  readonly challenge?: Uint8Array;
  readonly signature?: Uint8Array;
}

const END_OF_9999 = 253402300799;
const MAX_ENTRIES = 100_000;
const MAX_HANDOVERS = 100;

const time = whole(0, END_OF_9999);
const serial = whole(1, END_OF_9999);
const keyId = hex(16);
const digest = hex(32);
const organisation = text('a name without control characters', /^[^\p{C}\p{Zl}\p{Zp}]{1,256}$/u);
/**
 * Words of visible characters in any script, with the joiners that Persian and Indic words need. A colon or a comma
 * would end a name in /etc/group, a slash would make it a path and a leading hyphen an option, and * ends a pattern.
 */
const NAME_CHARACTER = String.raw`(?:[^\p{C}\p{Z}:,*/]|\u200c|\u200d)`;
const NAME = `(?![- ])(?=.{1,256}$)(?:${NAME_CHARACTER}| (?! |$))`;
const USER_NAME = new RegExp(`^${NAME}+$`, 'u');
const userPattern = text('a user name, which may end in *', new RegExp(`^${NAME}*\\*?$`, 'u'));
export const userName = text('a user name', USER_NAME);
export const isUserName = (name: string): boolean => USER_NAME.test(name);

const unchanged = <T>(type: Format<T>['type'], claims: Codec<T>): Format<T> => ({
  type,
  first: { claims, canHold: () => true },
  claims,
});

export const SITE: Format<SiteClaims> = {
  type: 'site',
  first: {
    claims: {
      write: ({ document }) => json.write(document),
      read: (item, field) => ({ handovers: [], document: json.read(item, field) }),
    },
    canHold: ({ handovers }) => handovers.length === 0,
  },
  claims: record<SiteClaims>({ handovers: list(bytes, MAX_HANDOVERS), document: json }),
};

export const HANDOVER: Format<HandoverClaims> = {
  type: 'handover',
  claims: record<HandoverClaims>({
    previous: digest,
    time,
    keys: list(publicKey, MAX_ROOT_KEYS),
    threshold: whole(1, MAX_ROOT_KEYS),
    compromised: flag,
    kept: list(digest, MAX_ENTRIES),
  }),
};

export const APPOINTMENT = unchanged(
  'appointment',
  record<AppointmentClaims>({
    organisation,
    officer: userName,
    key: publicKey,
    notBefore: time,
    notAfter: time,
    scope: record<Scope>({
      users: list(userPattern, 10_000),
      ceiling: optional(json),
      maxValidity: whole(1, END_OF_9999),
      deputies: flag,
    }),
  }),
);

const policyFields = {
  organisation,
  user: userName,
  key: optional(publicKey),
  serial,
  notBefore: time,
  notAfter: time,
  document: json,
};

export const POLICY: Format<PolicyClaims> = {
  type: 'policy',
  first: {
    claims: record<Omit<PolicyClaims, 'approveBy'>>(policyFields),
    canHold: ({ approveBy }) => approveBy === undefined,
  },
  claims: record<PolicyClaims>({ ...policyFields, approveBy: optional(time) }),
};

const revocationFields = {
  organisation,
  serial,
  tokens: list(record<{ user: string; keyId: string }>({ user: userName, keyId }), MAX_ENTRIES),
  policies: list(record<{ user: string; serial: number }>({ user: userName, serial }), MAX_ENTRIES),
  officers: list(keyId, MAX_ENTRIES),
};

export const REVOCATIONS: Format<RevocationClaims> = {
  type: 'revocations',
  first: {
    claims: record<Omit<RevocationClaims, 'replacements'>>(revocationFields),
    canHold: ({ replacements }) => !replacements?.length,
  },
  claims: record<RevocationClaims>({
    ...revocationFields,
    replacements: optional(list(record<Replacement>({ serial, appointment: APPOINTMENT.claims }), 10_000)),
  }),
};

export const SEAL: Format<SealClaims> = {
  type: 'seal',
  claims: record<SealClaims>({ organisation, time, entries: whole(1, 2 ** 32), digest }),
};

export const REQUEST = unchanged(
  'request',
  record<RequestClaims>({
    user: userName,
    key: publicKey,
    created: time,
    room: whole(0, 2 ** 32),
    deflates: flag,
    wallet: bytes,
    attestation: optional(
      record<Attestation>({
        format: text<Attestation['format']>('packed, piv or none', /^(packed|piv|none)$/),
        certificates: optional(list(bytes, 8)),
        authData: optional(bytes),
        challenge: optional(bytes),
        signature: optional(bytes),
      }),
    ),
  }),
);

export const toSeconds = (date: Date): number => Math.floor(date.getTime() / 1000);

export const formatTime = (seconds: number): string =>
  `${new Date(seconds * 1000).toISOString().slice(0, 16).replace('T', ' ')} UTC`;
