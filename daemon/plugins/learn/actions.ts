/** `pulsectl learn`. It only observes. Apart from root's --trial, nothing here changes what anyone may do. */
import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname } from 'node:path';
import {
  counted,
  errnoOf,
  printable,
  PulseError,
  strictRealPath,
  tell,
  UsageError,
  writeDurably,
} from '../../../common/index.js';
import {
  compileSite,
  formatDocument,
  hostNames,
  isBeneath,
  lookUpHosts,
  type Site,
  validatePolicy,
} from '../../../policy-schema/index.js';
import type { AuditEvent, Client, Person } from '../../client/index.js';
import { scratchEnvironment } from '../launch/private-places.js';
import { findProgram, runHeld } from '../launch/held-process.js';
import { withScratch } from '../launch/scratch.js';
import { withClient } from '../support.js';
import { BREADTHS } from './breadth.js';
import { MOST_OBSERVATIONS, Observations } from './observations.js';
import type { PathSettings } from './paths.js';
import { learnPolicy, type LearnSettings } from './policy.js';
import { EventWatcher } from './watch.js';

interface LearnFlags {
  readonly output?: string;
  readonly force?: boolean;
  readonly name?: string;
  readonly json?: boolean;
  readonly exact?: boolean;
  readonly broad?: boolean;
  readonly byProgram?: boolean;
}

interface LearningSession {
  readonly client: Client;
  readonly person: Person;
  readonly site: Site;
  readonly observations: Observations;
}

type WatchSummary = Pick<LearnSettings, 'name' | 'description' | 'thorough' | 'closed'> & {
  readonly warnings: string[];
};

const INCOMPLETE = 'Some events may have been lost, so rules may be missing. Try the policy before relying on it.';
const SECONDS_IN: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3600, d: 86_400 };
const LONGEST_WATCH_SECONDS = 7 * 86_400;

export async function learnProgram([name = '', ...rest]: readonly string[], options: LearnFlags): Promise<void> {
  const cwd = process.cwd();
  const command = [findProgram(name, cwd), ...rest];
  await learn(undefined, options, ({ client, person, site, observations }) =>
    // Give it a scratch directory, as a confined program has, so that the policy need not open all of /tmp.
    withScratch(tmpdir(), async (scratch) => {
      const inScratch = ({ attempt }: AuditEvent): boolean =>
        !!attempt && 'path' in attempt && isBeneath(attempt.path, scratch);
      const watch = new EventWatcher(client, (event) => {
        if (site.settings.mode === 'strict' || !inScratch(event)) observations.watch(event);
      });
      const environment = { ...process.env, ...scratchEnvironment(scratch) };
      const start = { command, cwd, environment, ownSession: false, stdoutToStderr: options.output === undefined };
      const status = await runHeld(start, async (pid) => {
        await client.call('launch', { pid, rules: [] });
        await watch.start({ user: person.user, family: pid });
      });
      const warnings = (await watch.finish()) ? [] : [INCOMPLETE];
      if (status !== 0) warnings.push(`${name} ended with status ${status}, so it may not have done all of its work.`);
      const label = printable(basename(name)).slice(0, 64);
      return { name: label, description: `What ${label} was seen to need.`, thorough: true, closed: true, warnings };
    }),
  );
}

export async function learnUser(
  user: string | undefined,
  options: LearnFlags & { for?: string; trial?: boolean },
): Promise<void> {
  const seconds = options.for === undefined ? LONGEST_WATCH_SECONDS : parseDuration(options.for);
  if (options.trial && (user === undefined || options.for === undefined)) {
    throw new UsageError('a trial needs a user and an end', 'such as: pulsectl learn user teller --trial --for 30m');
  }
  await learn(user, options, async ({ client, person, observations }) => {
    // Ignore this process's own actions, which would otherwise end up in the policy of a user who watches themselves.
    const watch = new EventWatcher(client, (event) => event.caller?.pid === process.pid || observations.watch(event));
    await watch.start({ user: person.user });
    const stopped = timeOrSignal(seconds);
    // pulsed ends the trial by itself, should we be killed.
    if (options.trial) await client.call('trial.set', { user: person.user, minutes: Math.ceil(seconds / 60) });
    tell(`Watching ${person.user}${options.trial ? ', whose denials are let through' : ''}. Ctrl-C writes the policy.`);
    await stopped;
    if (options.trial) await client.call('trial.set', { user: person.user, minutes: 0 });
    const warnings = (await watch.finish()) ? [] : [INCOMPLETE];
    const description = `What ${person.user} was seen to need.`;
    return { name: person.user, description, thorough: false, closed: !person.governed, warnings };
  });
}

export async function learnAnswers(options: LearnFlags): Promise<void> {
  await learn(undefined, { ...options, byProgram: true }, async ({ client, person, observations }) => {
    const logged = await client.call('events.list', { kinds: ['answer'], user: person.user, limit: 1000 });
    for (const { attempt, caller, verdict } of logged) {
      if (attempt) observations.answer(attempt, caller?.program, verdict === 'allow');
    }
    for (const answer of await client.call('answers.list', {})) {
      if (answer.person === person.uid) observations.answer(answer.attempt, answer.program, answer.verdict === 'allow');
    }
    const description = `What ${person.user} answered when asked.`;
    return { name: 'answers', description, thorough: false, closed: false, warnings: [] };
  });
}

async function learn(
  user: string | undefined,
  options: LearnFlags,
  observe: (session: LearningSession) => Promise<WatchSummary>,
): Promise<void> {
  checkBeforeWatching(options);
  const { summary, site, person, observations } = await withClient({ name: 'learn' }, async (client) => {
    const person = await client.call('person', { user: user ?? String(client.person) });
    const site = await siteOf(client);
    const observations = new Observations(site.settings, options.byProgram ?? false);
    return { summary: await observe({ client, person, site, observations }), site, person, observations };
  });
  const seen = observations.all;
  if (seen.length === 0)
    throw new PulseError('nothing-seen', 'there was nothing to learn from, so no policy is written');

  const { policy, notes } = learnPolicy(seen, {
    ...summary,
    name: options.name ?? summary.name,
    site,
    resources: site.settings.resources,
    home: strictRealPath(person.home),
    breadth: BREADTHS[options.exact ? 'exact' : options.broad ? 'broad' : 'usual'],
    kindAt,
  });
  const remarks = [...summary.warnings, ...notes];
  const refused = seen.filter(({ allowed }) => !allowed).length;
  if (refused > 0) remarks.push(`What was denied stays denied: ${refused} of the ${seen.length} things tried.`);
  for (const guard of observations.guarded) remarks.push(`PULSE refused ${guard}, which no rule can allow.`);
  if (observations.overflow > 0) remarks.push(`Only the first ${MOST_OBSERVATIONS} distinct things tried were kept.`);
  remarks.forEach(tell);

  const comments = remarks.map((remark) => `# ${printable(remark)}\n`).join('');
  const text = options.json ? `${JSON.stringify(policy, null, 2)}\n` : comments + formatDocument(policy);
  if (options.output === undefined) return void process.stdout.write(text);
  try {
    writeDurably(options.output, text, { mode: 0o644, exclusive: !options.force });
  } catch (cause) {
    process.stdout.write(text);
    const message = `could not write ${options.output} (${errnoOf(cause)})`;
    throw new PulseError('unwritable', message, { hint: 'the policy went to standard output instead' });
  }
  const size = `${counted(policy.rules.length, 'rule')} and ${counted(policy.tests?.length ?? 0, 'test')}`;
  tell(`Wrote ${options.output}: ${size}. Read it before use.`);
}

/** Checks the flags first, so that a mistake in one does not waste hours of watching. */
function checkBeforeWatching({ name, output, force }: LearnFlags): void {
  if (name !== undefined) validatePolicy({ version: 1, name, rules: [] }, { name: '--name' });
  if (output === undefined) return;
  if (!force && existsSync(output)) throw new PulseError('exists', `${output} exists`, { hint: '--force replaces it' });
  try {
    accessSync(dirname(output), constants.W_OK);
  } catch {
    throw new PulseError('unwritable', `cannot write in ${dirname(output)}`);
  }
}

async function siteOf(client: Client): Promise<Site> {
  const document = (await client.call('site.get', {}))?.site;
  if (!document)
    throw new PulseError('no-site', 'this workstation has no site file, which every policy is written for');
  return compileSite(document, { hosts: await lookUpHosts(hostNames(document)) });
}

const kindAt: PathSettings['kindAt'] = (path) => {
  try {
    return statSync(path).isDirectory() ? 'directory' : 'file';
  } catch (error) {
    return errnoOf(error) === 'ENOENT' ? 'gone' : 'file';
  }
};

function parseDuration(text: string): number {
  const [, count, unit = ''] = /^(\d+)([smhd])$/.exec(text) ?? [];
  const seconds = Number(count) * (SECONDS_IN[unit] ?? NaN);
  if (seconds > 0 && seconds <= LONGEST_WATCH_SECONDS) return seconds;
  throw new UsageError(`"${text}" is not a duration of up to 7 days`, 'write 90s, 30m, 8h or 2d');
}

function timeOrSignal(seconds: number): Promise<unknown> {
  return new Promise((resolve) => {
    setTimeout(resolve, seconds * 1000).unref();
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.once(signal, resolve);
  });
}
