import type { Grants } from '../rules/grants.js';
import type { Handlers } from '../server/dispatcher.js';

export function grantHandlers(grants: Grants): Handlers<'grants.set' | 'grants.renew' | 'grants.end' | 'grants.list'> {
  return {
    'grants.set': (request, { arrival }) => grants.set(request, arrival),
    'grants.renew': ({ user }) => grants.renew(user),
    'grants.end': ({ user, reason }, { arrival }) => grants.end(user, reason, arrival),
    'grants.list': () => grants.list(),
  };
}
