import type { Enforcer } from '../../kernel/index.js';
import { ProtocolError } from '../client/index.js';
import type { Lifecycle } from '../lifecycle.js';
import type { People } from '../rules/people.js';
import type { SiteLoader } from '../rules/site-loader.js';
import type { Trials } from '../rules/trials.js';
import type { Handlers } from '../server/dispatcher.js';

interface Dependencies {
  readonly enforcer: Pick<Enforcer, 'statusOf'>;
  readonly lifecycle: Pick<Lifecycle, 'unload'>;
  readonly loader: Pick<SiteLoader, 'install'>;
  readonly people: Pick<People, 'find'>;
  readonly trials: Pick<Trials, 'set'>;
}

export function administrationHandlers(
  deps: Dependencies,
): Handlers<'site.install' | 'standing' | 'trial.set' | 'unload'> {
  const { enforcer, lifecycle, loader, people, trials } = deps;
  return {
    'site.install': ({ signed }) => loader.install(signed),
    standing({ pid }) {
      try {
        return enforcer.statusOf(pid);
      } catch {
        throw new ProtocolError('not-found', `there is no process ${pid}`);
      }
    },
    'trial.set': async ({ user, minutes }) => trials.set(await people.find(user), minutes),
    unload: () => lifecycle.unload(),
  };
}
