import type { BoundRule, PersonRules } from '../../kernel/index.js';
import type { Layer, LookUp, SiteSettings } from '../../policy-schema/index.js';
import type { AnswerRecord } from '../ask/answers.js';
import { answerRules } from '../ask/placement.js';

/** What one kernel table is built from. A part that has not changed is the same object, so comparing two is cheap. */
export interface TableInputs {
  readonly settings: SiteSettings;
  readonly governed: boolean;
  readonly admin: readonly (readonly BoundRule[])[];
  readonly granted: readonly BoundRule[];
  readonly ceilings: readonly (readonly BoundRule[])[] | undefined;
  readonly withoutToken: readonly BoundRule[];
  readonly user: readonly (readonly BoundRule[])[];
  readonly answers: readonly AnswerRecord[];
  /** Present if the person's look-ups are intercepted. */
  readonly lookUps?: readonly LookUp[];
  readonly watch: boolean;
  readonly trial: boolean;
}

export function listsOf({ admin, granted, withoutToken, user }: TableInputs): (readonly BoundRule[])[] {
  return [...admin, granted, withoutToken, ...user];
}

/** Joins each layer's lists, and adds the rules that stand for remembered answers. */
export function assemble({ answers, ...inputs }: TableInputs): PersonRules {
  const answered = (layer: Layer, rules: readonly BoundRule[]): readonly BoundRule[] =>
    answers.length === 0 ? rules : [...rules, ...answerRules(answers, { ...inputs, layer, rules })];
  return {
    ...inputs,
    admin: answered('admin', inputs.admin.flat()),
    granted: answered('token', inputs.granted),
    withoutToken: answered('token', inputs.withoutToken),
    user: answered('user', inputs.user.flat()),
  };
}

export function isSame(a: TableInputs, b: TableInputs): boolean {
  const parts = ({ admin, user, answers, ceilings, ...rest }: TableInputs): unknown[] => [
    ...Object.values(rest),
    ...(ceilings ?? [undefined]),
    null,
    ...admin,
    null,
    ...user,
    null,
    ...answers,
  ];
  const [left, right] = [parts(a), parts(b)];
  return left.length === right.length && left.every((part, index) => part === right[index]);
}
