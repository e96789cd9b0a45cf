/** The governed record: the file that tells pam_pulse.so who needs a token, even while the services are down. */
import { readFile, rm } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import type { SiteDocument } from '../../policy-schema/index.js';
import { replaceFile } from './disk.js';

const checksum = (data: string | Uint8Array): string => crc32(data).toString(16).padStart(8, '0');

/** token/pam/governed.c reads this. The checksum of `signed`, the site file, lets it detect a stale record. */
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

/** The file is world-readable, since screen lockers run as their user. A failed write is ignored if nothing changed. */
export async function writeRecord(path: string, record: string): Promise<void> {
  try {
    await replaceFile(path, record, 0o644);
  } catch (error) {
    if ((await readFile(path, 'utf8').catch(() => undefined)) === record) return;
    // Without a record the module asks the plug-in. With a stale one it could let a newly governed user use a password.
    await rm(path, { force: true });
    throw error;
  }
}
