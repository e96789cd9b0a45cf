/** How the page's queries and operations are defined. What the browser sends is checked against their fields first. */
import { FormatRegistry, type Static, type TObject, type TProperties, Type } from '@sinclair/typebox';
import { Value } from '@sinclair/typebox/value';
import { quoted, UsageError } from '../../common/index.js';
import { isUserName } from '../../policy-schema/index.js';
import type { Desk, DeskSession, SignerChoice } from '../desk/index.js';
import type { Roster } from '../desk/people/index.js';
import type { Activity } from './activity.js';
import type { Download, Outcome, Practice, Step } from './state.js';

export type Input<Fields extends TProperties> = Static<TObject<Fields>>;

export interface QueryContext {
  readonly desk: Desk;
  readonly practice?: Practice;
  roster(): Roster;
  /** Tells every open page to read the desk again. */
  changed(): void;
}

/** It needs no token and asks nothing, so it is answered at once. */
export interface Query<Fields extends TProperties, Answer> {
  readonly fields: Fields;
  answer(context: QueryContext, input: Input<Fields>): Answer;
}

/** It works with tokens, and talks to the person through `ui`. One runs at a time. */
export interface Operation<Fields extends TProperties> {
  readonly fields: Fields;
  readonly steps: readonly Step[];
  title(input: Input<Fields>): string;
  perform(session: DeskSession, ui: Activity, input: Input<Fields>): Promise<Outcome>;
}

export const query = <Fields extends TProperties, Answer>(
  fields: Fields,
  answer: Query<Fields, Answer>['answer'],
): Query<Fields, Answer> => ({ fields, answer });

export const operation = <Fields extends TProperties>(definition: Operation<Fields>): Operation<Fields> => definition;

FormatRegistry.Set('user', isUserName);
FormatRegistry.Set('user-pattern', (text) => isUserName(text.replace(/\*$/, 'x')));

const USER_RULE = 'A name has visible characters and single spaces, with none of : , / * and no leading -.';

export const Field = {
  user: Type.String({ format: 'user', description: USER_RULE }),
  userPattern: Type.String({ format: 'user-pattern', description: `${USER_RULE} It may end in *.` }),
  text: Type.String({ maxLength: 4096 }),
  yaml: Type.String({ maxLength: 1024 * 1024, description: 'The page edits roles of up to 1 MiB.' }),
  days: Type.Integer({ minimum: 1, maximum: 36500, description: 'Give a whole number of days.' }),
  place: Type.Integer({ minimum: 0 }),
  keyId: Type.Optional(
    Type.String({
      pattern: '^[\\s:-]*([0-9a-fA-F][\\s:-]*){32}$',
      maxLength: 128,
      description: 'A key id has 32 digits and letters from a to f.',
    }),
  ),
  file: Type.Object({ name: Type.String({ maxLength: 4096 }), base64: Type.String() }),
  /** `root`, or an officer's token by its device id. */
  signer: Type.Object({
    first: Type.String({ minLength: 1, maxLength: 256 }),
    second: Type.Optional(Type.String({ maxLength: 256 })),
  }),
};

export function checked<Fields extends TProperties>(fields: Fields, input: unknown): Input<Fields> {
  const fault = Value.Errors(Type.Object(fields, { additionalProperties: false }), input).First();
  if (!fault) return input as Input<Fields>;
  const name = fault.path.split('/')[1] ?? 'request';
  // A description is given only to fields that hold no secret, so only their values are repeated.
  const { description } = fault.schema;
  throw new UsageError(
    description && typeof fault.value === 'string'
      ? `${quoted(fault.value)} cannot be used`
      : `the ${name} is missing or not valid`,
    description,
  );
}

export const signerChoice = ({ first, second }: Static<typeof Field.signer>): SignerChoice =>
  first === 'root' ? { asRoot: true } : { token: first, secondToken: second || undefined };

export const plainKeyId = (typed: string | undefined): string | undefined =>
  typed?.toLowerCase().replace(/[\s:-]/g, '');

export const contentOf = ({ base64 }: Download): Buffer => Buffer.from(base64, 'base64');

export const download = (name: string, content: Uint8Array | string): Download => ({
  name,
  base64: Buffer.from(content).toString('base64'),
});

export const route = (view: string, parameters: Record<string, string> = {}): string =>
  `#/${view}?${new URLSearchParams(parameters)}`.replace(/\?$/, '');
