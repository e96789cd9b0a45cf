import type { Answers } from '../ask/answers.js';
import type { Questions } from '../ask/questions.js';
import type { Tables } from '../rules/tables.js';
import type { Handlers } from '../server/dispatcher.js';

export function questionHandlers(
  questions: Questions,
  answers: Answers,
  tables: Pick<Tables, 'active'>,
): Handlers<'questions.listen' | 'questions.answer' | 'answers.list' | 'answers.forget'> {
  return {
    'questions.listen': ({ scope }, { session }) => questions.listen(session, scope),
    'questions.answer': ({ id, verdict, remember }, { session }) => questions.answer(session, id, verdict, remember),
    'answers.list'(_, { session }) {
      if (tables.active) answers.sweep();
      return answers.list(session.person);
    },
    'answers.forget': ({ id }, { session }) => answers.forget(session.person, id),
  };
}
