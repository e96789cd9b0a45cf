import { type Command, Option } from 'commander';
import { readSiteFile } from '../../policy-schema/index.js';
import { type DraftSite, foundOrganisation, joinOrganisation, signNewSite } from '../desk/index.js';
import { readPublicKey, readSigned } from '../files/index.js';
import { type DefineCommand, group } from './define.js';
import { ENROLLING, enrolOptions, type SharedFlags, signerChoice } from './options.js';
import { deskOutput } from './output.js';

const readDraftSite = (file: string): DraftSite => ({ ...readSiteFile(file), name: file });

export function registerOrganisationCommands(program: Command, define: DefineCommand): void {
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
    ['rootKey', ...ENROLLING],
    'organisation found site.yaml',
    async (session, flags: SharedFlags & { onToken?: boolean }, file: string) => {
      const draft = readDraftSite(file);
      await foundOrganisation(session, draft, flags.onToken ? { token: enrolOptions(flags) } : { file: flags.rootKey });
      return deskOutput(session.desk);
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
    (session, _flags, root: string, site: string) => {
      joinOrganisation(session.desk, readPublicKey(root), readSigned(site));
      return deskOutput(session.desk);
    },
  );
  define(
    organisation.command('show').description("show the desk's root and site file"),
    ['desk', 'json'],
    'organisation show',
    ({ desk }) => deskOutput(desk),
  );

  define(
    group(program, 'site', 'sign a new site file', 'sign site.yaml')
      .command('sign')
      .description('sign a new edition of the site file, as the root')
      .argument('<site>', 'the site file, with a higher serial'),
    ['rootKey', 'signer', 'yes', 'desk', 'json'],
    'site sign site.yaml',
    async (session, flags, file: string) => {
      await signNewSite(session, readDraftSite(file), signerChoice(flags));
      return deskOutput(session.desk);
    },
  );
}
