// `make bench [ONLY=part,…] [KERNEL=6.1|6.12]`. docs/performance.md describes the parts.
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { cached } from '../machine/cache.js';
import { checkout, execute, LabError, main } from '../machine/host.js';
import { kernelSeries } from '../machine/image.js';
import { runInLab } from '../machine/lab.js';
import { compileTable } from './compile.js';
import { callTables, ratioRows, table } from './report.js';
import { loginRow, serviceTables } from './service-report.js';

const kernelParts = ['calls', 'large', 'profile'];
const allParts = [...kernelParts, 'rest', 'login', 'ask', 'unplug', 'load', 'users'];

/** Unpacked, never installed: its package would start a firewall. */
function openSnitch() {
  return cached({
    kind: 'opensnitch',
    inputs: [],
    doing: 'fetching OpenSnitch from Debian',
    async make(cwd) {
      await execute(['apt-get', 'download', 'opensnitch', 'libnetfilter-queue1', 'libnfnetlink0'], { cwd });
      for (const file of readdirSync(cwd)) await execute(['dpkg-deb', '--extract', file, '.'], { cwd });
    },
  });
}

await main(async () => {
  const { ONLY, KERNEL } = process.env;
  const parts = ONLY ? ONLY.split(',') : allParts;
  if (!parts.every((part) => allParts.includes(part))) throw new LabError(`ONLY takes ${allParts.join(', ')}`);
  if (KERNEL && !kernelSeries.includes(KERNEL)) throw new LabError(`KERNEL must be ${kernelSeries.join(' or ')}`);

  const measure = async (kernel: string) => {
    const out = join(checkout, 'build/bench', kernel);
    rmSync(out, { recursive: true, force: true });
    const status = await runInLab({
      script: join(checkout, 'test/bench/guest/run.sh'),
      kernel,
      out,
      icount: true,
      bare: parts.every((part) => kernelParts.includes(part)),
      seconds: 3600,
      environment: { LAB_ARGS: parts.join() },
      extras: parts.includes('ask') ? { opensnitch: await openSnitch() } : {},
    });
    if (status !== 0) throw new LabError(`the benchmark failed on ${kernel}; what it had measured is in ${out}`);
    return JSON.parse(readFileSync(join(out, 'figures.json'), 'utf8'));
  };
  // Counts do not depend on what else the host is doing.
  const runs = await Promise.all((KERNEL ? [KERNEL] : kernelSeries).map(measure));

  console.log(`Linux ${runs.map((run) => run.kernel).join(' / ')}`);
  const head = ['Operation', 'Case', 'Ratio', 'Limit', 'Goal', ''];
  console.log(table('Ratios', head, [...ratioRows(runs), ...loginRow(runs)]) + callTables(runs) + serviceTables(runs));
  if (parts.includes('load')) console.log(await compileTable());
  return 0;
});
