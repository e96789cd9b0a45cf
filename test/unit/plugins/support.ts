import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { compileSite, readSiteFile } from '../../../policy-schema/index.js';
import { checkout } from '../../machine/host.js';

export const seeded = { seed: 20, numRuns: 150 };

export const bank = (changes = {}) =>
  compileSite({ ...readSiteFile(join(checkout, 'policy-schema/examples/bank/site.yaml')).document, ...changes });

export function temporaryDirectory(t) {
  const directory = realpathSync(mkdtempSync(join(tmpdir(), 'pulse-plugins-')));
  t.teardown(() => rmSync(directory, { recursive: true }));
  return directory;
}

export const question = (id, path = '/srv/hr/staff.txt', program = '/usr/bin/cat') => ({
  id,
  person: 1003,
  blocking: true,
  deadline: '2027-03-01T00:00:30.000Z',
  caller: { pid: 42, started: 1, uid: 1003, euid: 1003, program, ancestors: [] },
  attempt: { event: 'read', path },
  target: path,
  rules: [],
});
