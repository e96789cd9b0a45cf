import { createHash } from 'node:crypto';

export const seed = Number(process.env.SOAK_SEED || 1);

/** Whole numbers below a bound. The same seed and name give the same sequence. */
export function dice(name: string) {
  let throws = 0;
  return (bound: number) => createHash('sha256').update(`${seed} ${name} ${throws++}`).digest().readUInt32BE() % bound;
}
