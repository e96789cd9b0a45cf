/** Two things that no policy gets a say in: the governed cannot alter PULSE, and root can always run pulsectl. */
import { join } from 'node:path';
import {
  CAPABILITIES,
  decide,
  describeAction,
  describeOrigin,
  FAMILIES,
  isBeneath,
  SOCKET_TYPES,
} from '../../policy-schema/index.js';
import type { Action, Rule, SiteSettings } from '../../policy-schema/index.js';
import { ProtocolError } from '../client/index.js';
import { INSTALL_DIR, PAM_MODULE, thisTree, UNITS } from '../setup/layout.js';
import { readText } from '../system/accounts.js';
import type { Machine } from '../system/machine.js';

export const BUILT_IN = 'built-in';

const COMMANDS = ['pulsed', 'pulsectl', 'pulse-token'];

/** For the administrator's layer of every governed person, whom it follows through sudo. */
export function builtInRules({ config, run, state }: Machine['paths']): readonly Rule[] {
  const paths = [
    ...[config, run, state, thisTree, INSTALL_DIR, process.execPath],
    ...COMMANDS.map((command) => `/usr/bin/${command}`),
    ...UNITS.flatMap((unit) => [
      `/usr/lib/systemd/system/${unit}`,
      `/etc/systemd/system/${unit}`,
      `/etc/systemd/system/${unit}.d`,
    ]),
    `/usr${PAM_MODULE}`,
    '/etc/pam.d',
  ];
  return [{ verdict: 'deny', event: 'write', paths, origin: { source: BUILT_IN, index: 0 } }];
}

/**
 * Refuses a set of root's that could, at any hour, stop pulsectl or pulsed. Each set must pass alone, so that
 * removing another can never take away the exception that made it harmless.
 */
export function checkRootCanRecover(rules: readonly Rule[], settings: SiteSettings, paths: Machine['paths']): void {
  const worstCase = rules.flatMap(({ when, ...rule }): Rule[] => {
    if (rule.verdict === 'allow') return when || rule.program?.sha256 ? [] : [rule];
    // Any program could be among those through which root logs in.
    if (rule.programChildren) return [{ ...rule, program: undefined }];
    return [rule.program ? { ...rule, program: { path: rule.program.path } } : rule];
  });
  const admin = worstCase.filter((rule) => !('peers' in rule));
  if (admin.every(({ verdict }) => verdict === 'allow')) return;
  const set = { settings, governed: false, admin, token: [], user: [] };
  for (const { action, program } of essentials(admin, paths)) {
    const [culprit] = decide(set, action, {
      minute: 0,
      program: program === undefined ? undefined : { path: program },
    }).deciding;
    if (!culprit || culprit.rule.verdict === 'allow') continue;
    const harm = `would not let root ${describeAction(action)}, which it needs to run pulsectl`;
    const keys = culprit.rule.programChildren ? '"user"' : '"user" or "program"';
    throw new ProtocolError('forbidden', `${describeOrigin(culprit.rule.origin)} ${harm}; limit it with ${keys}`);
  }
}

function essentials(
  rules: readonly Rule[],
  { config, run, state }: Machine['paths'],
): { action: Action; program?: string }[] {
  const node = process.execPath;
  const libraries = [...new Set(readText('/proc/self/maps').match(/\/\S+\.so(\.\d+)*$/gm))];
  const loader = libraries.filter((path) => /\/ld-[^/]+$/.test(path));
  const starters = [
    '/usr/bin/pulsectl',
    join(thisTree, 'dist/daemon/bin/pulsectl.js'),
    '/usr/bin/env',
    '/usr/bin/sh',
    '/usr/bin/dash',
    node,
    ...loader,
  ];
  const named = rules.flatMap((rule) => ('paths' in rule ? rule.paths : []));
  const within = (folders: string[]): string[] => [
    ...folders,
    ...named.filter((path) => folders.some((folder) => isBeneath(path, folder))),
  ];
  // A rule may reach /usr/bin and /usr/lib by their older names.
  const spellings = (all: string[]): string[] =>
    all.flatMap((path) => (/^\/usr\/(bin|lib)\//.test(path) ? [path, path.slice('/usr'.length)] : [path]));

  const byShell: Action[] = [
    ...spellings(starters).map((path) => ({ event: 'exec' as const, path })),
    ...spellings([...starters, ...libraries]).map((path) => ({ event: 'read' as const, path })),
  ];
  const byNode: Action[] = [
    ...spellings([...libraries, ...within([thisTree, config, run, state, '/proc/self'])]).map((path) => ({
      event: 'read' as const,
      path,
    })),
    ...within([run, state, '/sys/fs/bpf']).map((path) => ({ event: 'write' as const, path })),
    { event: 'socket', family: FAMILIES.number('unix'), type: SOCKET_TYPES.number('stream') },
    ...['bpf', 'sys_admin'].map((name) => ({ event: 'capability' as const, capability: CAPABILITIES.number(name) })),
  ];
  return [...byShell.map((action) => ({ action })), ...byNode.map((action) => ({ action, program: node }))];
}
