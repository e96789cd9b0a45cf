/** The desk's record, newest first, and its check against the ledger. */
import { Type } from '@sinclair/typebox';
import { parseSigned } from '../../files/index.js';
import { contentOf, Field, query } from '../endpoint.js';
import { inWorker } from '../in-worker.js';
import { pageOf } from '../paging.js';
import { type ShownRecord, shownRecord } from '../record-words.js';
import { failureOf } from '../wording.js';

/** A damaged record is listed as such, so that the rest can still be read. */
export const records = query({ kind: Field.text, offset: Field.place }, ({ desk }, { kind, offset }) => {
  const names = desk.records.names().filter((name) => name.includes(`Z-${kind}`));
  const page = pageOf(names.reverse(), offset);
  const rows = page.rows.map((name): ShownRecord => {
    try {
      return shownRecord(desk, desk.records.read(name));
    } catch (error) {
      return { kind: 'damaged', words: failureOf(error).message };
    }
  });
  return { ...page, rows };
});

/** How far a new desk has come. It opens no record, so the first view does not wait for a long list. */
export const progress = query({}, ({ desk }) => {
  const names = desk.records.names();
  const has = (kind: string): boolean => names.some((name) => name.includes(`Z-${kind}-`));
  return { hasOfficer: has('appointment'), hasHolder: has('policy') };
});

export const checkRecords = query({ seals: Type.Array(Field.file, { maxItems: 100 }) }, async ({ desk }, { seals }) => {
  const report = await inWorker(
    'verify',
    desk,
    seals.map((file) => ({ name: file.name, bytes: parseSigned(contentOf(file), file.name) })),
  );
  return { ...report, problems: report.problems.slice(0, 100), problemCount: report.problems.length };
});
