/** The file from which pam_pulse.so learns who needs a token, without asking a service that may be down. */
import { readFileSync, rmSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { writeDurably, type SiteDocument } from '../../policy-schema/index.js';

/** token/pam/governed.c reads this. */
export function formatRecord({ governed, directory }: Pick<SiteDocument, 'governed' | 'directory'>): string {
  const lines = [
    `pulse-governed 1 ${directory?.login ?? 'token'}`,
    ...(governed.users ?? []).map((name) => `user ${name}`),
    ...(governed.groups ?? []).map((name) => `group ${name}`),
  ];
  const body = lines.map((line) => `${line.replace(/[\0\n]/g, '?')}\n`).join('');
  return `${body}end ${crc32(body).toString(16).padStart(8, '0')}\n`;
}

/** Screen lockers run as their user, so all may read it. An unchanged record needs no room on the disk. */
export function writeRecord(path: string, site: SiteDocument): void {
  const record = formatRecord(site);
  try {
    writeDurably(path, record, { mode: 0o644 });
  } catch (error) {
    if (!holds(path, record)) {
      // With no record the module asks the plug-in. With an old one it would let a newly governed user by.
      rmSync(path, { force: true });
      throw error;
    }
  }
}

function holds(path: string, record: string): boolean {
  try {
    return readFileSync(path, 'utf8') === record;
  } catch {
    return false;
  }
}
