/** The two queries that verify every signature at the desk. They run in a thread, so that the page and its lock go on. */
import { parentPort, workerData } from 'node:worker_threads';
import { Desk, type RecordsReport, reviewAccess, reviewCsv, verifyRecords } from '../desk/index.js';
import type { SignedFile } from '../files/index.js';
import { failureOf } from './wording.js';

const jobs = {
  review: (desk: Desk): string[] => reviewCsv(reviewAccess(desk, { by: 'resource' })),
  verify: (desk: Desk, seals: readonly SignedFile[]): RecordsReport => verifyRecords(desk, seals),
};

export type Jobs = typeof jobs;

const { job, folder, seals } = workerData as { job: keyof Jobs; folder: string; seals: SignedFile[] };
try {
  parentPort?.postMessage({ result: jobs[job](new Desk(folder), seals) });
} catch (error) {
  parentPort?.postMessage({ failure: failureOf(error) });
}
