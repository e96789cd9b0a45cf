/** Commands on the organisation and the desk's records, and the attestation check, which needs neither. */
import { type Command, Option } from 'commander';
import { keyId, readChain, readPolicyClaims, TrustError } from '../../../policy-schema/index.js';
import { checkPivAttestation, oneLine, readCertificates } from '../attestation.js';
import type { EnrolOptions } from '../enrol.js';
import { readInput } from '../files.js';
import { attempt } from '../history.js';
import { count } from '../terminal.js';
import { exportObjects, found, importObject, joinOrganisation, signNewSite } from '../organisation.js';
import { objectOf, type Recorded } from '../records.js';
import type { Sitting } from '../sitting.js';
import { shownTime, summariseAppointment, summarisePolicy } from '../summaries.js';
import { type Define, group, type Result, user } from './frame.js';
import { deskResult } from './results.js';

function describe(record: Recorded): { facts: object; words: string } {
  switch (record.kind) {
    case 'enrolment': {
      const { user: holder, key, application, device, maker } = record;
      const facts = { user: holder, keyId: keyId(key), application, device, maker };
      return { facts, words: `${holder}: key ${facts.keyId}, ${maker ? `attested by ${maker}` : 'unattested'}` };
    }
    case 'site':
      return { facts: { serial: record.serial }, words: `serial ${record.serial}` };
    case 'policy': {
      const facts = summarisePolicy(readPolicyClaims(objectOf(record)));
      const { name, serial, signer, until } = facts;
      return { facts, words: `${record.user}: ${name}, serial ${serial}, by ${signer}, until ${shownTime(until)}` };
    }
    case 'appointment': {
      const facts = summariseAppointment(readChain(objectOf(record)));
      const { users, signer, until } = facts;
      return { facts, words: `${record.user}: for ${users.join(', ')}, by ${signer}, until ${shownTime(until)}` };
    }
    case 'revocations': {
      const { serial, signer, added } = record;
      const entries = [
        ...added.tokens.map((entry) => `${entry.user}'s token`),
        ...added.policies.map((entry) => `${entry.user}'s policy`),
        ...(added.officers.length > 0 ? [count(added.officers.length, 'officer')] : []),
      ];
      return {
        facts: { serial, signer, ...added },
        words: `${entries.join(', ') || 'nothing new'}; serial ${serial}, by ${signer}`,
      };
    }
  }
}

function listRecords({ desk }: Sitting, options: { user?: string }): Result {
  void desk.trust;
  const concerns = (record: Recorded): boolean =>
    record.kind === 'revocations'
      ? [...record.added.tokens, ...record.added.policies].some((entry) => entry.user === options.user)
      : 'user' in record && record.user === options.user;
  const records = desk.records.find().filter((record) => options.user === undefined || concerns(record));
  const described = records.map((record) => ({ ...record, ...describe(record) }));
  return {
    json: described.map(({ time, kind, imported, facts }) => ({ time, kind, imported, ...facts })),
    rows: described.map(({ time, kind, imported, words }) => [
      shownTime(time),
      kind,
      words + (imported ? ' (imported)' : ''),
    ]),
  };
}

function importRecords({ desk }: Sitting, _options: object, files: string[]): Result {
  const json = files.map((file) => {
    const result = attempt(() => importObject(desk, file));
    if (result instanceof TrustError) throw new TrustError(result.code, `${file}: ${result.message}`);
    return { file, imported: result };
  });
  return { json, rows: json.map(({ file, imported }) => [file, imported]) };
}

async function checkAttestation(
  _sitting: Sitting,
  { root }: { root: string },
  ...files: [string, string]
): Promise<Result> {
  const [[slot], [device]] = [
    readCertificates(readInput(files[0]), files[0]),
    readCertificates(readInput(files[1]), files[1]),
  ];
  const roots = readCertificates(readInput(root), root).join('');
  const { subject, firmware, serial, pinPolicy, touchPolicy } = await checkPivAttestation(slot, device, {
    [root]: roots,
  });
  return {
    json: { valid: true, subject, root: oneLine(device.issuer), firmware, serial, pinPolicy, touchPolicy },
    rows: [
      ['Attestation', 'valid'],
      ['Key', subject],
      ['Root', oneLine(device.issuer)],
      ['Firmware', firmware ?? 'not given'],
      ['Serial', serial ?? 'not given'],
      ['PIN policy', pinPolicy],
      ['Touch policy', touchPolicy],
    ],
  };
}

export function registerOrganisationCommands(program: Command, define: Define): void {
  const organisation = group(program, 'organisation', 'make a desk', 'found site.yaml').alias('organization');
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
    group(program, 'site', 'the site file', 'sign site.yaml')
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

  const records = group(program, 'records', 'what the desk has enrolled, issued and revoked', 'list');
  define(
    records
      .command('list')
      .description('list the records, oldest first')
      .option('--user <name>', 'only those of one user', user),
    ['desk', 'json'],
    'records list --user teller',
    listRecords,
  );
  define(
    records
      .command('export')
      .description('write every signed object that holds today')
      .argument('<folder>', 'where to'),
    ['desk', 'json'],
    'records export outbox',
    ({ desk }, _options, folder: string) => {
      const json = exportObjects(desk, folder);
      return { json, rows: json.map((path) => [path]) };
    },
  );
  define(
    records
      .command('import')
      .description("verify and keep another desk's signed objects")
      .argument('<files...>', 'the objects'),
    ['desk', 'json'],
    'records import outbox/*.signed',
    importRecords,
  );

  define(
    group(program, 'attestation', "a maker's word on a key", 'check --root root.pem slot.pem device.pem')
      .command('check')
      .description('check that a PIV key was made on a token from this maker')
      .requiredOption('--root <pem>', "the maker's root, with any intermediates")
      .argument('<slot-cert>', "the key's attestation certificate")
      .argument('<device-cert>', 'the certificate of the token that signed it'),
    ['json'],
    'attestation check --root root.pem slot.pem device.pem',
    checkAttestation,
  );
}
