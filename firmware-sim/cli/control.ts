// How commands reach the process that is a plugged token: one JSON request and reply on a root-only socket.
import { realpathSync } from 'node:fs';
import { connect } from 'node:net';
import { basename, dirname, join } from 'node:path';
import { sha256 } from '../bytes.js';
import type { FaultKind } from '../faults.js';
import type { Attachment } from '../usb/vhci.js';

export interface ControlRequest {
  fingers?: string[];
  fault?: { kind: FaultKind; at: number };
  card?: 'in' | 'out';
  unplug?: true;
}

export interface PlugStatus extends Attachment {
  serial: number;
  messages: number;
  waitingForFinger: boolean;
}

export type ControlReply = { status: PlugStatus } | { error: string };

export const runDirectory = '/run/pulse-sim';

/** Every spelling of a file's name gives the same socket, even after the file is deleted. */
export function socketPath(file: string): string {
  let path = file;
  try {
    path = join(realpathSync(dirname(file)), basename(file));
    path = realpathSync(path);
  } catch {
    // The file or its folder does not exist. Keep as much of the path as was resolved.
  }
  return `${runDirectory}/${sha256(path).toString('hex', 0, 12)}`;
}

export function unwrap(outcome: ControlReply): PlugStatus {
  if ('error' in outcome) throw new Error(outcome.error);
  return outcome.status;
}

/** Undefined when the token is not plugged in. */
export async function sendControl(file: string, request: ControlRequest): Promise<PlugStatus | undefined> {
  let text = '';
  try {
    for await (const chunk of connect(socketPath(file)).setEncoding('utf8').end(JSON.stringify(request))) text += chunk;
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException;
    if (code === 'EACCES') throw new Error('only root can handle a plugged token', { cause: error });
    if (!['ENOENT', 'ECONNREFUSED', 'ECONNRESET', 'EPIPE'].includes(code)) throw error;
  }
  return text === '' ? undefined : unwrap(JSON.parse(text) as ControlReply);
}
