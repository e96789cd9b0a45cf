// The page's real server on simulated tokens, and a client that speaks to it as the browser does.
import { mkdtempSync, rmSync } from 'node:fs';
import { request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { startPage } from '../../token/page/index.js';
import { copyRoles, staffedBank } from './practice-bank.js';
import { PracticeTokens } from './practice.js';
import { pin } from './token-rig.js';

/** Polls often, since everything here is in one process. */
export async function soon(what: string, probe: () => unknown, seconds = 60) {
  for (const end = performance.now() + seconds * 1000; performance.now() < end; await sleep(5)) {
    const found = await probe();
    if (found) return found;
  }
  throw new Error(`gave up waiting for ${what}`);
}

export const asFile = (name: string, content: string | Uint8Array) => ({
  name,
  base64: Buffer.from(content).toString('base64'),
});

export function clientOf(link: string) {
  const { origin, hash } = new URL(link);
  const secret = hash.replace('#key=', '');
  const send = (path: string, { headers = {}, body = '{}', method = 'POST', ...options } = {}) => {
    const all = Object.entries({ origin, authorization: `Bearer ${secret}`, ...headers }).filter(
      ([, value]) => value !== undefined,
    );
    return new Promise((resolve, reject) =>
      request(origin, { path, method, headers: Object.fromEntries(all), agent: false, ...options }, resolve)
        .on('error', reject)
        .end(method === 'POST' ? body : undefined),
    );
  };
  async function raw(path: string, options = {}) {
    const response = await send(path, options);
    return {
      status: response.statusCode,
      headers: response.headers,
      text: Buffer.concat(await response.toArray()).toString(),
    };
  }
  /** Throws the failure, if it is one. */
  async function call(name: string, input = {}) {
    const { status, text } = await raw(`/api/${name}`, { body: JSON.stringify(input) });
    if (status !== 200) throw Object.assign(new Error(), JSON.parse(text));
    return JSON.parse(text);
  }
  return { origin, secret, send, raw, call };
}

/** `bank` is what `staffedBank` takes. Without it the desk is empty but for the example roles. */
export async function servePage(t, { bank = undefined, tray = false, ...options } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'page-'));
  const practice = new PracticeTokens();
  const sims = bank ? await staffedBank(folder, practice, bank) : copyRoles(folder);
  const page = await startPage({
    folder,
    workstation: folder,
    startTokens: () => practice.source,
    practice: tray ? practice : undefined,
    lockAfterMs: 600_000,
    ...options,
  });
  t.teardown(async () => {
    await page.close();
    rmSync(folder, { recursive: true });
  });
  return { ...sims, ...clientOf(page.link), folder, practice, page };
}

/** The same, following the desk's state and acting on its operations. */
export async function pageRig(t, options = {}) {
  const served = await servePage(t, options);
  const { call, practice } = served;
  const lines = [];
  const stream = await served.send('/api/watch');
  createInterface(stream)
    .on('line', (line) => lines.push(line))
    .on('error', () => {});
  const state = () => JSON.parse(lines.at(-1) ?? '{}');
  const plugged = () =>
    practice.all
      .filter(({ sim }) => sim.plugged)
      .map(({ port }) => port)
      .sort()
      .join();
  const settled = () =>
    soon(
      'the tokens',
      () =>
        state()
          .tokens?.map(({ device }) => device.id)
          .join() === plugged(),
    );
  await settled();

  /** Agrees to everything and touches every sensor. `seen` lists the prompts and touches in order. */
  async function perform(
    name: string,
    input = {},
    { secrets = [], agree = true, onTouch = undefined, onPrompt = undefined } = {},
  ) {
    await call(name, input);
    await soon('the start', () => state().activity);
    const [seen, reviews] = [[], []];
    let answered = 0;
    const ended = await soon(`the end of ${name}`, async () => {
      const { activity, locked } = state();
      if (!activity) return { isUnlocked: !locked };
      const { prompt, sensor } = activity;
      const sim = practice.waiting();
      if (prompt && prompt.id !== answered) {
        answered = prompt.id;
        seen.push(prompt.kind === 'secret' ? 'secret' : prompt.review ? 'review' : 'confirm');
        if (prompt.review) reviews.push(prompt.review);
        await onPrompt?.(prompt);
        await call('answer', {
          prompt: prompt.id,
          answer: prompt.kind === 'secret' ? (secrets.shift() ?? pin) : agree,
        });
      } else if (sim && sensor?.device.id === practice.portOf(sim)) {
        seen.push(`${sensor.user} ${sensor.purpose}`);
        practice.touch(sim, onTouch?.(sensor, sim));
        await sleep(20);
      }
      return (activity.outcome ?? activity.failure) && activity;
    });
    await call('dismiss');
    await soon('the operation to be put away', () => !state().activity);
    return { ...ended, code: ended.failure?.code ?? 'ok', seen, review: reviews[0] };
  }
  const by = (first, second?) => ({ first: practice.portOf(first), second: second && practice.portOf(second) });
  return { ...served, lines, state, settled, perform, by, portOf: practice.portOf };
}
