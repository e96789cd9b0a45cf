// What the officer has written, for the manual's steps.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, stringify } from 'yaml';
import { checkout } from '../../machine/host.js';

export const PAGE = 'docs/domain.md';

const CLERK = [{ allow: 'connect', to: ['intranet', 'loopback'] }];
const TELLER = [...CLERK, { allow: 'connect', to: 'floor-printer' }, { allow: 'read', paths: ['payroll', 'archive'] }];
const PRINTER = { 'floor-printer': { queues: ['floor'], addresses: ['10.20.0.90'] } };

/** The text of the manual's fenced block that has this in it. */
export function blockWith(text: string) {
  const blocks = readFileSync(join(checkout, PAGE), 'utf8').split(/^```.*\n/m);
  return blocks.find((block, index) => index % 2 === 1 && block.includes(text));
}

/** The site file is that of the bank's `desk`, with what the manual adds. */
export function writeDeskFiles(folder: string, desk: string) {
  const [site, more] = [readFileSync(`${desk}/site.yaml`, 'utf8'), blockWith('realm:')].map((text) => parse(text));
  const governed = { groups: [...site.governed.groups, ...more.governed.groups] };
  const resources = { ...site.resources, ...more.resources, ...PRINTER };
  mkdirSync(folder, { recursive: true });
  writeFileSync(`${folder}/site.yaml`, stringify({ ...site, ...more, serial: 2, governed, resources }));
  for (const [name, rules] of Object.entries({ clerk: CLERK, teller: TELLER }))
    writeFileSync(`${folder}/${name}.yaml`, stringify({ version: 1, name, rules }));
}
