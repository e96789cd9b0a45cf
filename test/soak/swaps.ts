// Two rule sets replace each other under constant traffic. Where they agree they do so through different rules,
// so a moment with neither, or with half of each, would show as a verdict that both contradict.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Test } from 'tap';
import { connect } from '../../daemon/client/index.js';
import { dice } from './dice.js';
import { keepKnocking, knock } from './traffic.js';

const ruleSets = [
  [
    { deny: 'connect', to: ['127.0.0.0/8'] },
    { allow: 'connect', to: ['127.1.1.0/24'] },
    { deny: 'read', paths: ['/srv/soak'] },
    { allow: 'read', paths: ['/srv/soak/a/b'] },
  ],
  [
    { deny: 'connect', to: ['127.1.0.0/16'] },
    { allow: 'connect', to: ['127.1.1.1'] },
    { deny: 'read', paths: ['/srv/soak/a'] },
    { allow: 'read', paths: ['/srv/soak/a/b/c'] },
  ],
];

const expected = {
  '127.1.1.1': ['allow', 'allow'],
  '127.1.2.1': ['deny', 'deny'],
  '127.1.1.2': ['allow', 'deny'],
  '127.2.0.1': ['deny', 'allow'],
  '/srv/soak/a/b/c/file': ['allow', 'allow'],
  '/srv/soak/a/file': ['deny', 'deny'],
  '/srv/soak/a/b/file': ['allow', 'deny'],
  '/srv/soak/file': ['deny', 'allow'],
};
const targets = Object.keys(expected);

export async function soakSwaps(t: Test, swaps: number) {
  for (const file of targets.filter((target) => target.startsWith('/'))) {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, '');
  }
  const roll = dice('swaps');
  const pulsed = await connect({ name: 'soak', timeoutMs: 120_000 });
  t.teardown(() => pulsed.close());
  const load = (n: number) => {
    // These decide nothing, and move everything else about in the tables.
    const filler = Array.from({ length: 1 + roll(40) }, (_, index) => `127.0.${index}.${roll(256)}`);
    const rules = [...ruleSets[n % 2], { deny: 'connect', to: filler }];
    return pulsed.setRules(
      'soak',
      rules.map((rule) => ({ ...rule, user: 'visitor' })),
    );
  };

  for (const n of [0, 1]) {
    await load(n);
    t.same(
      Object.values(await knock('visitor', ...targets)),
      Object.values(expected).map((pair) => pair[n]),
      `set ${n}`,
    );
  }
  const stopKnocking = await keepKnocking('visitor', 5, targets);
  for (let n = 0; n < swaps; n++) await load(n);
  const { attempts, verdicts } = await stopKnocking();
  const either = Object.entries(expected).map(([target, [a, b]]) => [target, a === b ? a : 'both']);
  t.same(verdicts, Object.fromEntries(either), `${attempts} attempts across ${swaps} swaps`);
}
