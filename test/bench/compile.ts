// Reading and compiling a large policy natively, on the host. Each size runs in a process of its own.
import { cpus } from 'node:os';
import { compileRules, formatDocument, readPolicy } from '../../policy-schema/index.js';
import { sh } from '../support/process.js';
import { median } from './meter.js';
import { exampleSite, manyRules } from './policies.js';
import { table } from './report.js';

export async function compileTable() {
  const rows = [];
  for (const count of [10_000, 100_000]) {
    const input = formatDocument({ version: 1, name: 'many', rules: manyRules(count) });
    const samples: number[][] = [];
    while (samples.length < 5) samples.push(JSON.parse(await sh([process.execPath, import.meta.filename], { input })));
    const medians = samples[0].map((_, n) => median(samples.map((sample) => sample[n])));
    rows.push([count, ...medians].map((value) => Math.round(value).toLocaleString('en')));
  }
  const head = [`Rules, on ${cpus()[0].model}`, 'Read YAML and validate, ms', 'Compile, ms', 'Peak memory added, MB'];
  return table('Compiling a policy', head, rows);
}

if (process.argv[1] === import.meta.filename) {
  const [site, text] = [exampleSite(), Buffer.concat(await process.stdin.toArray())];
  const [resident, began] = [process.memoryUsage.rss(), performance.now()];
  const { document, source } = readPolicy(text, 'many.yaml');
  const read = performance.now();
  compileRules(document.rules, { site, source });
  const added = process.resourceUsage().maxRSS * 1024 - resident;
  console.log(JSON.stringify([read - began, performance.now() - read, added / 1e6]));
}
