/** `pulsectl run`. */
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { printJson, PulseError, UsageError } from '../../../common/index.js';
import { readPolicyFile, type WrittenRule } from '../../../policy-schema/index.js';
import type { Client } from '../../client/index.js';
import { withClient } from '../support.js';
import { type DesktopApplication, loadApplication } from './applications.js';
import { type LaunchAuthority, combine, rulesOf, writtenPathsOf } from './authority.js';
import { runConfined, type Start } from './confined-run.js';
import { expandExec } from './exec.js';
import { findProgram, runHeld, type HeldCommand } from './held-process.js';
import { checkEntryResources, checkFlagPaths, resourcesOf } from './resource-names.js';

interface RunOptions extends LaunchAuthority {
  readonly policy?: string;
  readonly desktop?: string;
  readonly action?: string;
  readonly user?: string;
  readonly dryRun?: boolean;
}

interface Instance {
  readonly command: readonly string[];
  readonly cwd: string;
  readonly authority: LaunchAuthority;
}

interface RunAs extends Pick<HeldCommand, 'ids' | 'environment'> {
  readonly home: string;
}

interface SharedSettings extends RunAs {
  readonly resources: readonly string[];
  readonly policy: readonly WrittenRule[];
  readonly dryRun?: boolean;
}

export async function run(words: readonly string[], options: RunOptions): Promise<void> {
  const application = options.desktop === undefined ? undefined : loadApplication(options.desktop, options.action);
  const instances = instancesOf(words, options, application);
  const policy = options.policy === undefined ? [] : readPolicyFile(options.policy).document.rules;

  process.exitCode = await withClient({ name: 'launch', reconnect: false }, async (client) => {
    const resources = await resourcesOf(client);
    if (application) checkEntryResources(application.authority, resources);
    if (options.user === undefined) checkFlagPaths(options, resources);
    const shared = { ...(await runAsOf(client, options.user)), resources, policy, dryRun: options.dryRun };

    // The rules last as long as the process and its descendants, so close the connection once all are bound. Each user
    // may have only so many connections.
    let unbound = instances.length;
    const bound = (): void => void (--unbound === 0 && client.close());
    const outcomes = await Promise.allSettled(instances.map((instance) => launch(client, instance, shared, bound)));
    const failure = outcomes.find((outcome) => outcome.status === 'rejected');
    if (failure) throw failure.reason;
    return Math.max(...outcomes.map((outcome) => (outcome.status === 'fulfilled' ? outcome.value : 1)));
  });
}

function instancesOf(words: readonly string[], options: RunOptions, application?: DesktopApplication): Instance[] {
  if (!application) {
    if (options.action !== undefined) throw new UsageError('--action goes with --desktop');
    if (words.length === 0) throw new UsageError('name a program, or a Desktop Entry with --desktop');
    if (options.display && !options.confine) throw new UsageError('--display goes with --confine');
    if (options.documents && !options.display) throw new UsageError('--documents goes with --display or --desktop');
    return [{ command: words, cwd: process.cwd(), authority: options }];
  }

  const authority = combine(application.authority, options);
  const access = authority.documents ?? 'read';
  return expandExec(application, words).map(({ command, files }) => ({
    command,
    cwd: application.directory ?? process.cwd(),
    authority: access === 'none' ? authority : combine(authority, { [access]: files }),
  }));
}

async function runAsOf(client: Client, user: string | undefined): Promise<RunAs> {
  if (user === undefined) return { home: homedir(), environment: process.env };
  if (!client.administrator) throw new PulseError('forbidden', 'only root may start a program as another user');
  const { uid, home, user: name } = await client.call('person', { user });
  const gid = Number(execFileSync('id', ['-g', `+${uid}`], { encoding: 'utf8' }));
  // Root's environment may hold root's secrets.
  const { TERM, LANG } = process.env;
  const environment = { PATH: '/usr/local/bin:/usr/bin:/bin', HOME: home, USER: name, LOGNAME: name, TERM, LANG };
  return { home, ids: { uid, gid }, environment };
}

async function launch(client: Client, instance: Instance, shared: SharedSettings, bound: () => void): Promise<number> {
  const { authority, cwd } = instance;
  const { ids, environment } = shared;
  if (!existsSync(cwd)) throw new PulseError('no-file', `there is no directory ${cwd} to start the program in`);
  const [name = '', ...rest] = instance.command;
  const program = findProgram(name, cwd, environment.PATH);
  const command = [program, ...rest];
  const rules = [...rulesOf(authority, { ...shared, cwd: process.cwd() }), ...shared.policy];
  const ownSession = Boolean(authority.confine) || ids !== undefined;

  const start: Start = async (bounds, surroundings = {}) => {
    const terms = { confined: Boolean(authority.confine), rules, bounds };
    if (shared.dryRun) {
      printJson({ command, ...terms });
      return 0;
    }
    const held = { command, cwd, ids, ownSession, wrapper: surroundings.wrapper };
    return runHeld({ ...held, environment: { ...environment, ...surroundings.environment } }, async (pid) => {
      await client.call('launch', { pid, ...terms });
      surroundings.started?.(pid);
      bound();
    });
  };
  if (!authority.confine) return start([]);
  const writtenPaths = [program, ...writtenPathsOf(authority, { ...shared, cwd: process.cwd() })];
  return runConfined({ ...shared, program, cwd, authority, rules, writtenPaths }, start);
}
