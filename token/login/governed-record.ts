/** The file from which pam_pulse.so learns who needs a token, without asking a service that may be down. */
import { readFile, rm } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import type { SiteDocument } from '../../policy-schema/index.js';
import { replaceFile } from './disk.js';

const checksum = (data: string | Uint8Array): string => crc32(data).toString(16).padStart(8, '0');

/** token/pam/governed.c reads this. `signed` is the site's file, by which the module tells that a record is stale. */
export function formatRecord(
  { governed, directory }: Pick<SiteDocument, 'governed' | 'directory'>,
  signed: Uint8Array,
): string {
  const lines = [
    `pulse-governed 2 ${directory?.login ?? 'token'}`,
    `site ${checksum(signed)}`,
    ...(governed.users ?? []).map((name) => `user ${name}`),
    ...(governed.groups ?? []).map((name) => `group ${name}`),
  ];
  const body = lines.map((line) => `${line.replace(/[\0\n]/g, '?')}\n`).join('');
  return `${body}end ${checksum(body)}\n`;
}

/** Screen lockers run as their user, so all may read it. An unchanged record needs no room on the disk. */
export async function writeRecord(path: string, record: string): Promise<void> {
  try {
    await replaceFile(path, record, 0o644);
  } catch (error) {
    if ((await readFile(path, 'utf8').catch(() => undefined)) === record) return;
    // With no record the module asks the plug-in. With an old one it could let a newly governed user by.
    await rm(path, { force: true });
    throw error;
  }
}
