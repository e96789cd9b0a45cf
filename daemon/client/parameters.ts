/** The values that requests are made of, as TypeBox schemas. At run time, import only types from this file. */
import { Type, type Static, type TObject, type TProperties, type TSchema, type TUnsafe } from '@sinclair/typebox';

/** A rule as a policy file has it, such as `{ deny: 'connect', to: ['internet'] }`. */
export type RuleInput = object;

/** The schemas that the published file lists once under `definitions`, and refers to by name. */
export const SHARED: Record<string, TSchema> = {};

function shared<Schema extends TSchema>(name: string, schema: Schema): TUnsafe<Static<Schema>> {
  SHARED[name] = schema;
  return Type.Unsafe({ $ref: `#/definitions/${name}` });
}

/** An `enum`, for which Ajv gives one clear error. TypeBox's unions would give one for each alternative. */
export function oneOf<const Value extends string>(values: readonly Value[]): TUnsafe<Value> {
  return Type.Unsafe({ enum: values });
}

/** An array whose type is read-only, so that callers may pass a constant. */
function listOf<Item extends TSchema>(item: Item, options: object): TUnsafe<readonly Readonly<Static<Item>>[]> {
  return Type.Unsafe(Type.Array(item, options));
}

/** An object that refuses unknown keys. */
export function exactly<Properties extends TProperties>(properties: Properties): TObject<Properties> {
  return Type.Object(properties, { additionalProperties: false });
}

export const nothing = Type.Unsafe<Record<string, never>>(exactly({}));
export const count = shared('number', Type.Integer({ minimum: 0, maximum: Number.MAX_SAFE_INTEGER }));
export const pid = shared('pid', Type.Integer({ minimum: 1, maximum: 4_194_304 }));
export const text = shared('text', Type.String({ maxLength: 4096 }));
export const name = shared('name', Type.String({ minLength: 1, maxLength: 256 }));
export const user = shared(
  'user',
  Type.String({
    description: 'A name, or a uid in decimal. Digits are a name if an account has it.',
    pattern: '^[^\\u0000-\\u001f:]{1,256}$',
  }),
);
export const rules = shared(
  'rules',
  listOf(Type.Unsafe<RuleInput>({ type: 'object' }), {
    description: "Rules as the policy schema has them, which may also give pid and (root's) user.",
  }),
);
const policy = shared('policy', Type.Object({ name: Type.Readonly(text), rules: Type.Readonly(rules) }));

export const lifetime = oneOf(['connection', 'boot']);
/** A rule set ends with the plug-in's connection, or with this boot. */
export type Lifetime = Static<typeof lifetime>;

export const memory = oneOf(['once', 'process', 'always']);
/** How long an answer is remembered. `process` lasts until the process that asked exits. */
export type Memory = Static<typeof memory>;

const ACCESS_KINDS = ['allow', 'deny', 'trial', 'answer'] as const;
export const REPORTED_KINDS = ['login', 'login-refused', 'logout', 'notice'] as const;
const eventKind = oneOf([...ACCESS_KINDS, ...REPORTED_KINDS, 'grant', 'lapse', 'dropped']);
/** `trial` is a denial that a trial let through. `allow` goes only to subscribers that ask for it. */
export type AccessKind = (typeof ACCESS_KINDS)[number];
/** The kinds of event that root's plug-ins may record. */
export type ReportedKind = (typeof REPORTED_KINDS)[number];
export type EventKind = Static<typeof eventKind>;

export const subscription = exactly({
  /** By default all but `allow`. Naming `allow` makes the kernel report what it allows, which slows that user. */
  kinds: Type.Optional(listOf(eventKind, { maxItems: 16 })),
  /** Root gets everyone's events unless it names a user. Others get only their own. */
  user: Type.Optional(user),
  /** Only this launched process and its descendants. */
  family: Type.Optional(pid),
});
export type Subscription = Readonly<Static<typeof subscription>>;

export const grantRequest = exactly({
  user,
  policy,
  /**
   * The ceilings of the officers above the policy. They are applied again wherever a path has another name on this
   * machine. An empty list says that there are none. If it is left out, the policy's `allow` rules follow only the
   * standard symbolic links and those of a resource.
   */
  ceilings: Type.Optional(listOf(policy, { maxItems: 64 })),
  serial: count,
  signer: text,
  /** An ISO 8601 instant. */
  expires: text,
  /** The caller's own notes, kept through restarts of either side and shown to root only. */
  data: Type.Optional(Type.Unknown()),
});
export type GrantRequest = Readonly<Static<typeof grantRequest>>;
