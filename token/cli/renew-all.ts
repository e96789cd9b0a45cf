import { type Command, Option } from 'commander';
import { UsageError } from '../../common/index.js';
import {
  type DeskSession,
  importDirectory,
  type PublishOptions,
  publishToDirectory,
  renewAll,
  summarisePolicy,
} from '../desk/index.js';
import { isLdap } from '../fleet/index.js';
import type { DefineCommand } from './define.js';
import { GRANTING, issueOptions, type SharedFlags, user } from './options.js';
import type { CommandOutput } from './output.js';
import { policyTable } from './rows.js';

interface RenewAllFlags extends SharedFlags, PublishOptions {
  signedBy?: string;
  stopped?: boolean;
  offline?: boolean;
}

/** The directory is read first, for other desks' policies and above all for their revocations. */
async function renewThroughDirectory(session: DeskSession, flags: RenewAllFlags): Promise<CommandOutput> {
  const { desk, ui } = session;
  const { signedBy, stopped, offline, to, bindDn } = flags;
  if (signedBy === undefined && !stopped) throw new UsageError('say which policies', 'Give --signed-by or --stopped.');
  const places = offline ? [] : to === undefined ? (desk.trust.site.directory?.urls.filter(isLdap) ?? []) : [to];
  if (places.some(isLdap) && bindDn === undefined) throw new UsageError('publishing to LDAP needs --bind-dn');
  if (places.length > 0) await importDirectory(session, to);

  const renewals = await renewAll(session, { ...issueOptions(flags), signedBy });
  const renewed = renewals.flatMap(({ policy }) => (policy ? summarisePolicy(policy) : []));
  const refused = renewals.flatMap(({ user: holder, problem }) => (problem ? { user: holder, problem } : []));
  for (const { user: holder, problem } of refused) ui.note(`Not renewed for ${holder}: ${problem}`);
  if (renewals.length === 0) ui.note('There is no such policy to renew');
  if (places.length > 0) await publishToDirectory(session, [], flags);
  else if (renewed.length > 0) ui.note('Send them with `pulse-token fleet publish` or `pulse-token records export`.');
  return { json: { renewed, refused }, rows: policyTable(renewed), failed: refused.length > 0 };
}

export function registerRenewAllCommand(policy: Command, define: DefineCommand): void {
  define(
    policy
      .command('renew-all')
      .description('renew many policies with a touch for each, and publish them; their holders need not come')
      .option('--signed-by <officer>', 'those that depend on this officer', user)
      .addOption(new Option('--stopped', 'those that are refused before their end').conflicts('signedBy'))
      .addOption(new Option('--offline', 'neither read the directory nor publish to it').conflicts('to')),
    ['publishing', 'validity', 'yes', ...GRANTING],
    'policy renew-all --signed-by officer --to /srv/pulse',
    renewThroughDirectory,
  );
}
