/** The protocol between the device process and its parent: JSON lines of bounded length, with bytes in base64. */
import type { Duplex } from 'node:stream';
import { LineReader } from '../../../common/index.js';
import type { TokenErrorCode, TokenErrorFacts } from '../errors.js';
import type { Progress, Token } from '../token.js';

/** Ten times the size of the largest token storage. */
const MAX_LINE_BYTES = 1024 * 1024;

export type TokenMethod = Exclude<keyof Token, 'device'>;

/** The id of an `open` request becomes the handle of the opened token. `options` is the method's last argument. */
export type DeviceOperation =
  | { op: 'list' }
  | { op: 'open'; device: string; options: object }
  | { op: 'call'; handle: number; method: TokenMethod; args: unknown[]; options: object; isWatched: boolean }
  | { op: 'card-removal'; device: string };

export type ToChild =
  (DeviceOperation & { id: number }) | { op: 'cancel'; id: number } | { op: 'listen'; id?: undefined };

export type FromChild =
  | { event: 'ready' | 'change' | 'leak' }
  | { event: 'progress'; id: number; progress: Progress }
  | { event: 'result'; id: number; value: unknown }
  | { event: 'error'; id: number; code: TokenErrorCode; facts: TokenErrorFacts };

export function send(stream: Duplex, message: ToChild | FromChild): void {
  const line = JSON.stringify(message, function (this: Record<string, unknown>, key, value: unknown) {
    const original = this[key];
    return original instanceof Uint8Array ? { $bytes: Buffer.from(original).toString('base64') } : value;
  });
  stream.write(`${line}\n`);
}

/** Destroys the stream at the first line that is too long, is not JSON, or makes `onMessage` throw. */
export function receive(stream: Duplex, onMessage: (message: unknown) => void): void {
  const lines = new LineReader(MAX_LINE_BYTES);
  stream.on('data', (chunk: Buffer) => {
    try {
      for (const line of lines.read(chunk)) onMessage(JSON.parse(line, revive));
    } catch {
      stream.destroy();
    }
  });
}

function revive(_key: string, value: { $bytes?: unknown } | null): unknown {
  return typeof value?.$bytes === 'string' ? Buffer.from(value.$bytes, 'base64') : value;
}
