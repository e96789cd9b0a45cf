import t from 'tap';
import { startWorkstation } from '../login/workstation.js';
import { replayControl, replayLogins, replayPlugins } from './replay.js';
import { frozenBank, jsonOf, seenAs } from './support.js';

function compare(t, steps, heard) {
  for (const [at, { sends, awaits, hears }] of steps.entries()) {
    if (hears) t.strictSame(seenAs(hears, heard[at]), hears, awaits ?? sends.method);
  }
}

t.test('pulsed answers a plug-in as it did, in every method', async (t) => {
  const steps = jsonOf('conversations/plugins.json');
  compare(t, steps, await replayPlugins(t, steps));
});

t.test('the token service answers the PAM module as it did', async (t) => {
  const steps = jsonOf('conversations/login.json');
  const heard = await replayLogins(await startWorkstation(t, {}, { bank: frozenBank(), plugInTimeoutMs: 1 }), steps);
  const unworded = (line) => line.replace(/^(info|secret|refused\t[^\t]+)\t[^\t]+$/, '$1');
  for (const [at, { sends, hears }] of steps.entries()) {
    t.strictSame(heard[at].map(unworded), hears.map(unworded), JSON.stringify(sends));
  }
});

t.test('the token service answers "pulse-token trust" as it did', async (t) => {
  const steps = jsonOf('conversations/control.json');
  compare(t, steps, await replayControl(await startWorkstation(t, {}, { bank: frozenBank() }), steps));
});
