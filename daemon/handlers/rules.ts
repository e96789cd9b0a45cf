import type { RuleSets } from '../rules/rule-sets.js';
import type { Tables } from '../rules/tables.js';
import type { Handlers } from '../server/dispatcher.js';

export function ruleHandlers(
  sets: RuleSets,
  tables: Pick<Tables, 'active'>,
): Handlers<'rules.set' | 'rules.remove' | 'rules.list' | 'launch' | 'launch.extend'> {
  return {
    'rules.set': ({ name, rules, lifetime = 'connection' }, { session }) => sets.set(session, name, rules, lifetime),
    'rules.remove': ({ name }, { session }) => sets.remove(session, name),
    'rules.list'(_, { session }) {
      if (tables.active) sets.sweep();
      return sets
        .all()
        .filter(({ record }) => [0, record.owner].includes(session.person))
        .map(({ info }) => info);
    },
    launch: (params, { session }) => sets.launch(session, params),
    'launch.extend': (params, { session }) => sets.extendLaunch(session, params),
  };
}
