import { type Command, Option } from 'commander';
import type { EnrolOptions } from '../enrol.js';
import { found, joinOrganisation, signNewSite } from '../organisation.js';
import { type Define, group } from './frame.js';
import { deskResult } from './results.js';

export function registerOrganisationCommands(program: Command, define: Define): void {
  const organisation = group(
    program,
    'organisation',
    'found an organisation, or make another desk for it',
    'found site.yaml',
  ).alias('organization');
  define(
    organisation
      .command('found')
      .description('make a root key and the first desk, and sign the site file')
      .argument('<site>', 'the site file')
      .addOption(
        new Option('--on-token', 'make the root key on a new token, not in an encrypted file').conflicts('rootKey'),
      ),
    ['rootKey', 'enrol', 'unattested', 'device', 'pin', 'yes', 'desk', 'json'],
    'organisation found site.yaml',
    async (sitting, options: EnrolOptions, file: string) => {
      await found(sitting, file, options);
      return deskResult(sitting);
    },
  );
  define(
    organisation
      .command('join')
      .description("make another desk for an organisation; compare the key id that it shows with the first desk's")
      .argument('<root>', "the organisation's root.pem")
      .argument('<site>', 'its site.signed'),
    ['desk', 'json'],
    'organisation join root.pem site.signed',
    (sitting, _options, root: string, site: string) => {
      joinOrganisation(sitting, root, site);
      return deskResult(sitting);
    },
  );
  define(
    organisation.command('show').description("show the desk's root and site file"),
    ['desk', 'json'],
    'organisation show',
    deskResult,
  );

  define(
    group(program, 'site', 'sign a new site file', 'sign site.yaml')
      .command('sign')
      .description('sign a new edition of the site file, as the root')
      .argument('<site>', 'the site file, with a higher serial'),
    ['rootKey', 'signer', 'yes', 'desk', 'json'],
    'site sign site.yaml',
    async (sitting, _options, file: string) => {
      await signNewSite(sitting, file);
      return deskResult(sitting);
    },
  );
}
