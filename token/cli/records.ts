import { join } from 'node:path';
import type { Command } from 'commander';
import { UsageError } from '../../common/index.js';
import { formatTime } from '../../policy-schema/index.js';
import {
  describeRecord,
  type DeskSession,
  exportObjects,
  importDirectory,
  importObject,
  type Seal,
  sealRecords,
  verifyRecords,
} from '../desk/index.js';
import { makeFolder, readSignedFile, takeAll, writePublic } from '../files/index.js';
import { type DefineCommand, group } from './define.js';
import { type SharedFlags, signerChoice, SIGNING, user } from './options.js';
import type { CommandOutput } from './output.js';
import { shownTime } from './rows.js';

function listRecords({ desk }: DeskSession, flags: SharedFlags & { user?: string }): CommandOutput {
  const records = flags.user === undefined ? desk.records.find() : desk.records.concerning(flags.user);
  const described = records.map((record) => ({ ...record, ...describeRecord(record) }));
  return {
    json: described.map(({ time, kind, imported, facts }) => ({ time, kind, imported, ...facts })),
    rows: described.map(({ time, kind, imported, words }) => [
      shownTime(time),
      kind,
      words + (imported ? ' (imported)' : ''),
    ]),
  };
}

function exportRecords({ desk }: DeskSession, _flags: SharedFlags, folder: string): CommandOutput {
  const files = exportObjects(desk).map(({ name, bytes }) => ({ path: join(folder, name), bytes }));
  makeFolder(folder);
  for (const { path, bytes } of files) writePublic(path, bytes);
  return { json: files.map(({ path }) => path), rows: files.map(({ path }) => [path]) };
}

async function importRecords(
  session: DeskSession,
  { directory }: { directory?: string | true },
  files: string[],
): Promise<CommandOutput> {
  const { desk, ui } = session;
  if ((directory === undefined) === (files.length === 0)) throw new UsageError('give either files or --directory');
  if (directory !== undefined) {
    const taken = await importDirectory(session, directory === true ? undefined : directory);
    return { json: taken.map((imported) => ({ imported })), rows: taken.map((imported) => [imported]) };
  }
  const taken = await takeAll(
    files,
    (object) => importObject(desk, object),
    (line) => ui.note(line),
  );
  return {
    json: taken.map(({ file, result }) => ({ file, imported: result })),
    rows: taken.map(({ file, result }) => [file, result]),
  };
}

const sealRow = ({ entries, signer, time }: Seal): string[] => [
  'Sealed',
  `up to entry ${entries}, by ${signer}, on ${formatTime(time)}`,
];

function verify({ desk }: DeskSession, flags: { seal?: string[] }): CommandOutput {
  const json = verifyRecords(desk, flags.seal?.map(readSignedFile));
  const { entries, keyId: id, seal, problems } = json;
  const rows = [
    ['Entries', id ? `${entries}, signed with the desk's key ${id}` : 'none'],
    seal ? sealRow(seal) : ['Sealed', 'never'],
    ...(problems.length > 0 ? problems.map((problem) => ['Problem', problem]) : [['Result', 'intact']]),
  ];
  return { json, rows, failed: problems.length > 0 };
}

async function seal(session: DeskSession, flags: SharedFlags): Promise<CommandOutput> {
  const { bytes, ...json } = await sealRecords(session, signerChoice(flags));
  if (flags.out) writePublic(flags.out, bytes);
  return { json, rows: [sealRow(json)] };
}

export function registerRecordCommands(program: Command, define: DefineCommand): void {
  const records = group(program, 'records', 'list, verify, export and import what the desk has issued', 'list');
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
      .command('verify')
      .description('find any record that was changed, removed or added behind the desk')
      .option('--seal <files...>', 'seals that were kept away from the desk'),
    ['desk', 'json'],
    'records verify --seal march.seal',
    verify,
  );
  define(
    records.command('seal').description('sign the records so far with your token, for an auditor to keep'),
    ['out', 'yes', ...SIGNING],
    'records seal --out march.seal',
    seal,
  );
  define(
    records
      .command('export')
      .description('write every signed object that holds today')
      .argument('<folder>', 'where to'),
    ['desk', 'json'],
    'records export outbox',
    exportRecords,
  );
  define(
    records
      .command('import')
      .description("verify and keep another desk's signed objects")
      .argument('[files...]', 'the objects')
      .option('--directory [place]', "take all that an LDAP URL or a folder has (default: the site's LDAP servers)"),
    ['desk', 'json'],
    'records import outbox/*.signed',
    importRecords,
  );
}
