import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { PulseError } from '../../common/index.js';
import type { Desk } from '../desk/index.js';
import type { SignedFile } from '../files/index.js';
import type { Failure } from './state.js';
import type { Jobs } from './worker.js';

/** Runs one of the jobs of `worker.ts`. It only reads, so closing the desk need not wait for it. */
export async function inWorker<Job extends keyof Jobs>(
  job: Job,
  { folder }: Desk,
  seals: readonly SignedFile[] = [],
): Promise<ReturnType<Jobs[Job]>> {
  const worker = new Worker(new URL('worker.js', import.meta.url), { workerData: { job, folder, seals } });
  const answered = once(worker, 'message');
  worker.unref();
  const [{ result, failure }] = (await answered) as [{ result: ReturnType<Jobs[Job]>; failure?: Failure }];
  if (failure) throw new PulseError(failure.code, failure.message, { hint: failure.hint });
  return result;
}
