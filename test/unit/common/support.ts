export const seeded = { seed: Number(process.env.SEED ?? 1), numRuns: 300 };
