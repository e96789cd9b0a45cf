/** Runs in the device process, and answers the parent's requests. */
import type { Duplex } from 'node:stream';
import { asTokenError, TokenError } from '../errors.js';
import type { Device, Token, Wait } from '../token.js';
import { receive, send, type DeviceOperation, type ToChild } from './wire.js';

export interface DeviceBackend {
  listen(): void;
  list(): Promise<Device[]>;
  open(id: string, wait: Wait): Promise<Token>;
  cardRemoval(signal: AbortSignal, id: string): Promise<void>;
}

/** Resolves when the parent has disconnected and every open token has been closed. */
export async function serve(stream: Duplex, backend: DeviceBackend): Promise<void> {
  const tokens = new Map<number, Token>();
  const running = new Map<number, AbortController>();

  async function perform(id: number, request: DeviceOperation, wait: Wait & { signal: AbortSignal }): Promise<unknown> {
    if (request.op === 'list') return backend.list();
    if (request.op === 'card-removal') return backend.cardRemoval(wait.signal, request.device);
    if (request.op === 'open') {
      const token = await backend.open(request.device, { ...request.options, ...wait });
      tokens.set(id, token);
      return token.device;
    }
    const token = tokens.get(request.handle);
    if (!token) throw new TokenError('cancelled');
    if (request.method === 'close') tokens.delete(request.handle);
    const options = { ...request.options, ...wait, ...(!request.isWatched && { onProgress: undefined }) };
    return Reflect.apply(token[request.method], token, [...request.args, options]);
  }

  async function answer(id: number, request: DeviceOperation): Promise<void> {
    const stop = new AbortController();
    running.set(id, stop);
    try {
      const onProgress: Wait['onProgress'] = (progress) => send(stream, { event: 'progress', id, progress });
      send(stream, { event: 'result', id, value: await perform(id, request, { signal: stop.signal, onProgress }) });
    } catch (error) {
      const { code, facts } = asTokenError(error);
      send(stream, { event: 'error', id, code, facts });
    } finally {
      running.delete(id);
    }
  }

  receive(stream, (message) => {
    const request = message as ToChild;
    if (request.op === 'listen') backend.listen();
    else if (request.op === 'cancel') running.get(request.id)?.abort(new TokenError('cancelled'));
    else void answer(request.id, request);
  });
  send(stream, { event: 'ready' });
  await new Promise((resolve) => stream.on('error', resolve).on('close', resolve).on('end', resolve));
  await Promise.all([...tokens.values()].map((token) => token.close()));
}
