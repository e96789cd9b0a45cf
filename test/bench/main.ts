// `make bench [ONLY=part,…] [KERNEL=series,…]`. docs/performance.md describes the parts.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { archive } from '../machine/archive.js';
import { cached, digest } from '../machine/cache.js';
import { checkout, execute, LabError, main } from '../machine/host.js';
import { kernel as kernelFiles, kernelSeries, oldestAndNewest } from '../machine/kernels.js';
import { runInLab } from '../machine/lab.js';
import { compileTable } from './compile.js';
import { callTables, profileTable, programTable, ratioTable } from './report.js';
import { serviceLimits, serviceTables } from './service-report.js';

const kernelParts = ['programs', 'calls', 'large', 'profile'];
const allParts = [...kernelParts, 'rest', 'login', 'ask', 'unplug', 'load', 'users'];
const needNoToken = (parts: string[]) => parts.every((part) => kernelParts.includes(part));

/** Unpacked, never installed: its package would start a firewall. */
function openSnitch() {
  return cached({
    kind: 'opensnitch',
    inputs: [],
    doing: 'fetching OpenSnitch from Debian',
    async make(cwd) {
      const { env } = await archive('bookworm');
      await execute(['apt-get', 'download', 'opensnitch', 'libnetfilter-queue1', 'libnfnetlink0'], { cwd, env });
      for (const file of readdirSync(cwd)) await execute(['dpkg-deb', '--extract', file, '.'], { cwd });
    },
  });
}

async function measure(kernel: string, parts: string[], settings: Record<string, string> = {}) {
  const out = join(checkout, 'build/bench', kernel);
  const { PROFILE } = process.env;
  rmSync(out, { recursive: true, force: true });
  const status = await runInLab({
    script: join(checkout, 'test/bench/guest/run.sh'),
    kernel,
    out,
    icount: true,
    bare: needNoToken(parts),
    seconds: 3600,
    environment: { LAB_ARGS: parts.join(), ...(PROFILE && { PROFILE }), ...settings },
    extras: parts.includes('ask') ? { opensnitch: await openSnitch() } : {},
  });
  if (status !== 0) throw new LabError(`the benchmark failed on ${kernel}; what it had measured is in ${out}`);
  return JSON.parse(readFileSync(join(out, 'figures.json'), 'utf8'));
}

/** Measures PULSE alone, if an earlier run of the same work has measured its peers. */
async function tune(kernel: string, parts: string[]) {
  const { PROFILE, REMEASURE } = process.env;
  const work = ['calls.c', 'stopwatch.c', 'meter.ts', 'programs.ts', 'stage.ts', 'peers.ts', 'profile.ts'];
  const sources = digest(...[...work, 'floor.bpf.c', 'empty.bpf.c'].map((file) => `test/bench/${file}`));
  let figures;
  const earlier = await cached({
    kind: 'peers',
    inputs: [await kernelFiles(kernel), sources, parts.toSorted(), PROFILE, REMEASURE],
    doing: `measuring PULSE and its peers on ${kernel}`,
    keptMinutes: 24 * 60,
    async make(directory) {
      figures = await measure(kernel, parts);
      writeFileSync(join(directory, 'figures.json'), JSON.stringify(figures));
    },
  });
  if (figures) return figures;
  console.error("bench: the peers' figures are an earlier run's; REMEASURE=anything-new takes them again");
  const peers = JSON.parse(readFileSync(join(earlier, 'figures.json'), 'utf8'));
  return { ...peers, ...(await measure(kernel, parts, { PEERS_KNOWN: '1' })) };
}

await main(async () => {
  const { ONLY, KERNEL } = process.env;
  const parts = ONLY ? ONLY.split(',') : allParts;
  const kernels = KERNEL ? KERNEL.split(',') : oldestAndNewest;
  if (!parts.every((part) => allParts.includes(part))) throw new LabError(`ONLY takes ${allParts.join(', ')}`);
  if (!kernels.every((each) => kernelSeries.includes(each)))
    throw new LabError(`KERNEL takes ${kernelSeries.join(', ')}`);

  // Counts do not depend on what else the host is doing.
  const runs = await Promise.all(kernels.map((kernel) => (needNoToken(parts) ? tune : measure)(kernel, parts)));

  console.log(`Linux ${runs.map((run) => run.kernel).join(' / ')}`);
  const tables = [programTable(runs), ratioTable(runs, serviceLimits), callTables(runs), profileTable(runs[0])];
  console.log(tables.join('') + serviceTables(runs));
  if (parts.includes('load')) console.log(await compileTable());
  return 0;
});
