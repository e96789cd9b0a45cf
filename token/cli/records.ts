import { join } from 'node:path';
import type { Command } from 'commander';
import { counted } from '../../common/index.js';
import { keyId, readChain, readPolicyClaims } from '../../policy-schema/index.js';
import {
  type DeskRecord,
  type DeskSession,
  exportObjects,
  importObject,
  objectOf,
  summariseAppointment,
  summarisePolicy,
} from '../desk/index.js';
import { makeFolder, takeAll, writePublic } from '../files/index.js';
import { type DefineCommand, group } from './define.js';
import { type SharedFlags, user } from './options.js';
import type { CommandOutput } from './output.js';
import { shownTime } from './rows.js';

function describe(record: DeskRecord): { facts: object; words: string } {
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
        ...(added.officers.length > 0 ? [counted(added.officers.length, 'officer')] : []),
      ];
      return {
        facts: { serial, signer, ...added },
        words: `${entries.join(', ') || 'nothing new'}; serial ${serial}, by ${signer}`,
      };
    }
  }
}

function listRecords({ desk }: DeskSession, flags: SharedFlags & { user?: string }): CommandOutput {
  const records = flags.user === undefined ? desk.records.find() : desk.records.concerning(flags.user);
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

function exportRecords({ desk }: DeskSession, _flags: SharedFlags, folder: string): CommandOutput {
  const files = exportObjects(desk).map(({ name, bytes }) => ({ path: join(folder, name), bytes }));
  makeFolder(folder);
  for (const { path, bytes } of files) writePublic(path, bytes);
  return { json: files.map(({ path }) => path), rows: files.map(({ path }) => [path]) };
}

async function importRecords({ desk, ui }: DeskSession, _flags: SharedFlags, files: string[]): Promise<CommandOutput> {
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

export function registerRecordCommands(program: Command, define: DefineCommand): void {
  const records = group(program, 'records', 'list, export and import what the desk has issued', 'list');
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
    exportRecords,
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
}
