/** Everything that the browser may ask for, by name. */
import { type TProperties, Type } from '@sinclair/typebox';
import { quoted, UsageError } from '../../common/index.js';
import { accountNameAt } from '../desk/index.js';
import { checked, Field, type Input, type Operation, type Query } from './endpoint.js';
import type { OpenDesk } from './open-desk.js';
import * as approvals from './operations/approvals.js';
import * as officers from './operations/officers.js';
import * as organisation from './operations/organisation.js';
import * as policies from './operations/policies.js';
import * as revocations from './operations/revocations.js';
import * as substitutes from './operations/substitutes.js';
import * as tokens from './operations/tokens.js';
import * as inbox from './queries/inbox.js';
import * as people from './queries/people.js';
import * as records from './queries/records.js';
import * as roles from './queries/roles.js';
import * as site from './queries/site.js';
import type { PracticeAction } from './state.js';

const queries = { ...inbox, ...people, ...records, ...roles, ...site };
const operations = {
  ...approvals,
  ...officers,
  ...organisation,
  ...policies,
  ...revocations,
  ...substitutes,
  ...tokens,
};

interface Control<Fields extends TProperties> {
  readonly fields: Fields;
  apply(desk: OpenDesk, input: Input<Fields>): void;
}

const control = <Fields extends TProperties>(fields: Fields, apply: Control<Fields>['apply']): Control<Fields> => ({
  fields,
  apply,
});

const PRACTICE_ACTIONS: PracticeAction[] = ['add', 'plug', 'pull', 'touch', 'wrong-finger'];

/** These work while the page is locked, when the only operation that can be running is the one that unlocks it. */
const controls = {
  answer: control(
    { prompt: Field.place, answer: Type.Union([Field.text, Type.Boolean()]) },
    (desk, { prompt, answer }) => {
      desk.markActive();
      desk.activity?.answer(prompt, answer);
    },
  ),
  cancel: control({}, (desk) => desk.activity?.cancel()),
  dismiss: control({}, (desk) => desk.dismiss()),
  active: control({}, (desk) => desk.markActive()),
  lock: control({}, (desk) => desk.lock()),
  quit: control({}, (desk) => void desk.emit('quit')),
  practise: control(
    { action: Type.Union(PRACTICE_ACTIONS.map((action) => Type.Literal(action))), id: Type.Optional(Field.text) },
    (desk, { action, id }) => desk.options.practice?.act(action, id),
  ),
};

export type Api = typeof queries & typeof operations & typeof controls;
export type InputOf<Name extends keyof Api> = Input<Api[Name]['fields']>;
export type AnswerOf<Name extends keyof Api> = Api[Name] extends { answer(...args: never): infer Answer }
  ? Awaited<Answer>
  : null;

function find<T>(table: object, name: string): T | undefined {
  return Object.hasOwn(table, name) ? (table as Record<string, T>)[name] : undefined;
}

/** An account of the site's domain may be typed in any of its spellings. */
function respelt(desk: OpenDesk, input: Input<TProperties>): Input<TProperties> {
  return typeof input.user === 'string' ? { ...input, user: accountNameAt(desk.context.desk, input.user) } : input;
}

/** An operation only starts here. Its progress and its end are in the desk's state. */
export function dispatch(desk: OpenDesk, name: string, input: unknown): unknown {
  const asked = find<Query<TProperties, unknown>>(queries, name);
  if (asked) return asked.answer(desk.context, respelt(desk, checked(asked.fields, input)));
  const started = find<Operation<TProperties>>(operations, name);
  if (started) return desk.start(started, respelt(desk, checked(started.fields, input)), name === 'unlock');
  const applied = find<Control<TProperties>>(controls, name);
  if (applied) return applied.apply(desk, checked(applied.fields, input));
  throw new UsageError(`there is no request ${quoted(name)}`);
}
