// The desk's real command line, run in this process on simulated tokens.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import type { Test } from 'tap';
import { attestationRoot, createState, SimulatedToken, type TokenOptions } from '../../firmware-sim/index.js';
import { formatDocument, openWallet, readSiteFile, verifyPolicy } from '../../policy-schema/index.js';
import { readTrust } from '../../token/desk/folder.js';
import { registerDeskCommands } from '../../token/cli/index.js';
import { TokenError, type Tokens } from '../../token/device/index.js';
import { checkout } from '../machine/host.js';
import { openInProcess, pin } from './token-rig.js';

export const example = (name: string) => join(checkout, 'policy-schema/examples/bank', `${name}.yaml`);

export const passphrase = 'correct horse battery';

/** A temporary folder for desks and their files, and simulated tokens that can be plugged in, or else `overUsb`. */
export function deskRig(t: Test, overUsb?: Tokens) {
  const folder = mkdtempSync(join(tmpdir(), 'desk-'));
  t.teardown(() => rmSync(folder, { recursive: true }));
  const sims = new Map<string, SimulatedToken>();
  let serial = 1000;

  const inProcess = {
    list: async () =>
      [...sims]
        .filter(([, sim]) => sim.plugged)
        .map(([id, sim]) => ({ id, name: 'sim', serial: `${sim.state.serial}` })),
    async open(id) {
      if (!sims.get(id).plugged) throw new TokenError('removed');
      return openInProcess(sims.get(id), rig.card, id);
    },
  };
  const source = overUsb ?? inProcess;
  const tokens = { list: () => source.list(), open: (id, wait) => source.open(id, wait), close: async () => {} };

  const rig = {
    card: 'ccid' as 'ccid' | 'pcsc',
    tokens,
    path: (name: string) => join(folder, name),
    trust: (desk = 'desk') => readTrust(join(folder, desk)),

    /** Objects are written as YAML. */
    file(name: string, content) {
      mkdirSync(join(folder, name, '..'), { recursive: true });
      const isRaw = typeof content === 'string' || content instanceof Uint8Array;
      writeFileSync(join(folder, name), isRaw ? content : formatDocument(content));
      return join(folder, name);
    },

    /** The example site, trusting the simulator. */
    site: (changes = {}) =>
      rig.file('site.yaml', {
        ...readSiteFile(example('site')).document,
        tokens: { makers: { simulator: attestationRoot } },
        ...changes,
      }),

    /** Plugs in a token, whose sensor will read `finger`. */
    plug(finger: string, options: TokenOptions = {}, state = createState({ serial: ++serial, ...options }), save?) {
      const sim = new SimulatedToken(structuredClone(state), { save });
      sim.setFingers(finger);
      sims.set(`port-${sims.size + 1}`, sim);
      return sim;
    },

    /** Words that start with `@` are paths in the temporary folder. `input` is what the person types, a line at a time. */
    async run(
      line: string,
      { input = [], interactive = false, desk = 'desk', signal = undefined, onSay = undefined } = {},
    ) {
      const [printed, said, typed] = [[], [], [...input]];
      const terminal = {
        interactive,
        signal: signal ?? new AbortController().signal,
        print: (text) => printed.push(text),
        say: (text) => (said.push(text), onSay?.(text)),
        ask: async (prompt) => (said.push(prompt), typed.shift()),
        close() {},
      };
      const program = new Command('pulse-token').exitOverride().configureOutput({ writeErr() {} });
      const workstation = rig.path('workstation');
      registerDeskCommands(program, () => terminal, { startTokens: () => tokens, workstation });
      const words = line.split(' ').map((word) => (word.startsWith('@') ? rig.path(word.slice(1)) : word));
      const outer = process.env.PULSE_DESK;
      process.env.PULSE_DESK = rig.path(desk);
      const error = await program.parseAsync(words, { from: 'user' }).then(
        () => undefined,
        (thrown) => thrown,
      );
      if (outer === undefined) delete process.env.PULSE_DESK;
      else process.env.PULSE_DESK = outer;
      const out = printed.join('\n');
      const json = !error && words.includes('--json') ? JSON.parse(out) : undefined;
      return {
        code: error ? (error.code ?? error) : 'ok',
        message: error?.message,
        error,
        out,
        json,
        said: said.join('\n'),
      };
    },

    /** Like `run`, but throws if the command fails. */
    async must(line: string, options = {}) {
      const result = await rig.run(line, options);
      if (result.error) throw new Error(`${line}: ${result.message}`, { cause: result.error });
      return result;
    },

    async enrol(user: string, options: TokenOptions = {}, desk = 'desk') {
      const fingers = options.applications === 'piv' && options.sensor !== false ? [user] : [];
      const sim = rig.plug(user, { fingers, ...options });
      await rig.must(`enrol ${user} --device ${sim.state.serial}`, { input: [pin], desk });
      return sim;
    },

    /** The token's policy, verified as a workstation would. */
    async policyOn(sim: SimulatedToken, desk = 'desk') {
      const { policy, user, key } = openWallet(await stored(sim));
      return policy && verifyPolicy(policy, rig.trust(desk), { user, key });
    },
  };
  return rig;
}

export async function stored(sim: SimulatedToken, replacement?: Uint8Array, how = {}) {
  const token = openInProcess(sim);
  try {
    if (replacement) await token.write(replacement, how);
    return await token.read();
  } finally {
    await token.close();
  }
}

/** A bank whose root is on a token, which is quicker than a passphrase, with one officer and a teller enrolled. */
export async function bank(t: Test, { site = {}, scope = '--users * --deputies', teller = {} } = {}) {
  const desk = deskRig(t);
  const root = desk.plug('founder');
  await desk.must(`organisation found ${desk.site(site)} --on-token`, { input: [pin] });
  const officer = await desk.enrol('officer');
  await desk.must(`officer appoint officer --root --ceiling ${example('ceiling')} ${scope}`);
  const holder = await desk.enrol('teller', { applications: 'fido2', storage: 1024, ...teller });
  return { desk, root, officer, teller: holder };
}
