// pulsek alone, given the tables that pulsed would give it. This needs no token, so it is the quick way to tune.
import { equal } from 'node:assert/strict';
import { mkdirSync } from 'node:fs';
import { builtInRules } from '../../daemon/rules/safeguards.js';
import { thisTree } from '../../daemon/setup/layout.js';
import { thisMachine } from '../../daemon/system/machine.js';
import { openEnforcer } from '../../kernel/index.js';
import { compileRules, compileSiteRules, validateRules } from '../../policy-schema/index.js';
import { curl, hosts, runAs, sh } from '../support/guest.js';
import { costs, operations, progress, uidOf, type Costs } from './meter.js';
import { directory, exampleSite, largeRules, numbers, tellerRules } from './policies.js';
import { profile, profiled } from './profile.js';
import { chosen, wanted, withCalls, workload } from './workload.js';

const dayMs = 86_400_000;
const ignore = () => {};

/** The installed pulsed protects its own code, and not the checkout. */
const builtIn = builtInRules(thisMachine.paths).map((rule) =>
  'paths' in rule
    ? { ...rule, paths: rule.paths.filter((path) => ![thisTree, process.execPath].includes(path)) }
    : rule,
);

/** Where there was a real login, its figures stand. */
export async function pulsek(loggedIn: { teller?: Costs; visitor?: Costs }) {
  await sh(['modprobe', 'pulsek']);
  const enforcer = openEnforcer({ report: ignore, question: ignore, newcomer: ignore, dropped: ignore, error: ignore });
  const [site, uid, home] = [exampleSite(), await uidOf('teller'), '/home/teller'];
  const tables = (rules: Parameters<typeof compileRules>[0], home?: string) => {
    const { always, withoutToken } = compileSiteRules(site, home);
    const granted = compileRules(rules, { site, source: 'teller', home });
    return { settings: site.settings, governed: true, admin: [...builtIn, ...always], granted, withoutToken, user: [] };
  };

  progress('pulsek with the example policy');
  enforcer.apply('governed', tables([]), 0);
  enforcer.governGroups([Number((await sh(['getent', 'group', 'token-users'])).split(':')[2])]);
  enforcer.apply(uid, tables(tellerRules(), home), dayMs);
  equal((await runAs('teller', curl(hosts.internet))).status, 7);
  equal((await runAs('teller', ['cat', '/srv/hr/staff.txt'])).status, 1);
  const found = {};
  const note = async (setting: keyof typeof profiled, user: string, measured: Costs) => {
    found[setting] = measured;
    if (wanted('profile')) found[`${setting}Profile`] = await profile(user, measured, chosen(profiled[setting]));
  };
  await note('teller', 'teller', loggedIn.teller ?? (await workload()));
  if (withCalls) await note('visitor', 'visitor', loggedIn.visitor ?? (await costs('visitor')));

  if (wanted('large')) {
    progress('pulsek with 100,000 ranges and 10,000 paths');
    for (const n of numbers(10_000)) mkdirSync(directory(n), { recursive: true });
    enforcer.apply(uid, tables([...tellerRules(), ...validateRules(largeRules(), 'large')], home), dayMs);
    equal((await runAs('teller', ['ls', directory(9_999)])).status, 2);
    await note('large', 'teller', await workload(operations));
  }
  enforcer.unload();
  return found;
}
