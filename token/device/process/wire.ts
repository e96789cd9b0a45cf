/** What passes between the caller and its device process: JSON lines of bounded length, with bytes in base64. */
import type { Duplex } from 'node:stream';
import type { TokenErrorCode, TokenErrorFacts } from '../errors.js';
import type { Progress, Token } from '../token.js';

/** Ten times what the largest storage takes. */
const MAX_LINE = 1024 * 1024;

export type TokenMethod = Exclude<keyof Token, 'device'>;

/** An `open` request's number is the handle of the token that it opens. `options` are a `Wait` and its kin. */
export type Operation =
  | { op: 'list' }
  | { op: 'open'; device: string; options: object }
  | { op: 'call'; handle: number; method: TokenMethod; args: unknown[]; options: object }
  | { op: 'card-removal'; device: string };

export type ToChild = (Operation & { id: number }) | { op: 'cancel'; id: number } | { op: 'listen'; id?: undefined };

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

/** Destroys the stream at the first line that is too long, is not JSON, or makes `take` throw. */
export function receive(stream: Duplex, take: (message: unknown) => void): void {
  let partial = '';
  stream.setEncoding('utf8').on('data', (chunk: string) => {
    const lines = (partial + chunk).split('\n');
    partial = lines.pop() as string;
    try {
      if (partial.length > MAX_LINE) throw new RangeError('the line is too long');
      for (const line of lines) take(JSON.parse(line, revive));
    } catch {
      stream.destroy();
    }
  });
}

function revive(_key: string, value: { $bytes?: unknown } | null): unknown {
  return typeof value?.$bytes === 'string' ? Buffer.from(value.$bytes, 'base64') : value;
}
