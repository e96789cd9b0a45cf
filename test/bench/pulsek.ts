// pulsek alone, given the tables that pulsed would give it. This needs no token, so it is the quick way to tune.
import { equal } from 'node:assert/strict';
import { mkdirSync } from 'node:fs';
import { openEnforcer } from '../../kernel/index.js';
import { compileRules, compileSiteRules, validateRules } from '../../policy-schema/index.js';
import { curl, hosts, runAs, sh } from '../support/guest.js';
import { costs, progress, uidOf } from './meter.js';
import { directory, exampleSite, largeRules, numbers, tellerRules } from './policies.js';
import { profile } from './profile.js';

export const profiled = ['connect', 'connect-many', 'sendto', 'sendto-many', 'open', 'open-near-many'];
const dayMs = 86_400_000;
const ignore = () => {};

export async function pulsek(wanted: (part: string) => boolean) {
  await sh(['modprobe', 'pulsek']);
  const enforcer = openEnforcer({ report: ignore, question: ignore, newcomer: ignore, dropped: ignore, error: ignore });
  const [site, uid, home] = [exampleSite(), await uidOf('teller'), '/home/teller'];
  const { always, withoutToken } = compileSiteRules(site, home);
  const tables = (more: object[]) => {
    const granted = compileRules([...tellerRules(), ...validateRules(more, 'more')], { site, source: 'teller', home });
    return { terrain: site.terrain, governed: true, admin: always, granted, withoutToken, user: [] };
  };

  progress('pulsek with the example policy');
  enforcer.apply(uid, tables([]), dayMs);
  equal((await runAs('teller', curl(hosts.internet))).status, 7);
  const found = {};
  const measure = async (setting: string, user: string, operations: string[]) => {
    found[setting] = await costs(user);
    if (wanted('profile')) found[`${setting}Profile`] = await profile(user, found[setting], operations);
  };
  await measure(
    'teller',
    'teller',
    profiled.filter((name) => name !== 'connect-many'),
  );
  await measure('visitor', 'visitor', ['connect']);

  if (wanted('large')) {
    progress('pulsek with 100,000 ranges and 10,000 paths');
    for (const n of numbers(10_000)) mkdirSync(directory(n), { recursive: true });
    enforcer.apply(uid, tables(largeRules()), dayMs);
    equal((await runAs('teller', ['ls', directory(9_999)])).status, 2);
    await measure('large', 'teller', ['connect-many']);
  }
  enforcer.unload();
  return found;
}
