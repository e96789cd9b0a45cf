import type { Command } from 'commander';
import { keyId, readChain, readPolicyClaims } from '../../../policy-schema/index.js';
import { takeAll } from '../batch.js';
import { exportObjects, importObject } from '../exchange.js';
import { objectOf, type Recorded } from '../records.js';
import type { Sitting } from '../sitting.js';
import { shownTime, summariseAppointment, summarisePolicy } from '../summaries.js';
import { count } from '../terminal.js';
import { type Define, group, type Result, user } from './frame.js';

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

async function importRecords({ desk, terminal }: Sitting, _options: object, files: string[]): Promise<Result> {
  const taken = await takeAll(files, (object) => importObject(desk, object), terminal.say);
  return {
    json: taken.map(({ file, result }) => ({ file, imported: result })),
    rows: taken.map(({ file, result }) => [file, result]),
  };
}

export function registerRecordCommands(program: Command, define: Define): void {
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
}
