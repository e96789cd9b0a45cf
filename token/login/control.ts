/** How "pulse-token trust" reaches the running plug-in: one JSON line each way, on a socket that only root can open. */
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createConnection, createServer, type Server, type Socket } from 'node:net';
import { errnoOf, LineReader, messageOf, PATHS, PulseError } from '../../common/index.js';
import { MAX_SIGNED_BYTES, type signedType } from '../../policy-schema/index.js';

export const CONTROL_SOCKET = `${PATHS.run}/token/control.sock`;

const MAX_LINE_BYTES = 2 * MAX_SIGNED_BYTES;
const TIMEOUT_MS = 60_000;

export interface TrustSummary {
  readonly organisation: string;
  /** The id of the root in force, which is that of the pinned key until the first handover. */
  readonly root: string;
  readonly siteSerial: number;
  /** Why no login can succeed. */
  readonly problem?: string;
  /** The time by which expiry is judged. It is ahead of the system clock if that has gone back. */
  readonly time: string;
  /** When this workstation was last known to be up to date with the directory. */
  readonly synced?: string;
  readonly serials: readonly { readonly user: string; readonly serial: number }[];
  readonly revocations: readonly { readonly signer: string; readonly serial: number; readonly entries: number }[];
}

export interface Installed {
  readonly type: ReturnType<typeof signedType>;
  /** False if the workstation had it already. */
  readonly changed: boolean;
}

export interface ResetOptions {
  readonly user?: string;
  readonly clock?: boolean;
  readonly all?: boolean;
}

export interface Control {
  show(params: object): Promise<TrustSummary>;
  /** `signed` is in base64. */
  install(params: { signed: string }): Promise<Installed>;
  reset(params: ResetOptions): Promise<null>;
}

type ControlReply = { result: unknown } | { error: { code: string; message: string } };

async function readLine(socket: Socket): Promise<unknown> {
  const lines = new LineReader(MAX_LINE_BYTES);
  socket.setTimeout(TIMEOUT_MS, () => socket.destroy(new Error('no answer came')));
  for await (const chunk of socket.iterator({ destroyOnReturn: false })) {
    for (const line of lines.read(chunk as Buffer)) return JSON.parse(line);
  }
  throw new Error('the connection was closed');
}

/** `path` must be in a directory that only root may enter. `authorise` throws to refuse a caller. */
export async function serveControl(
  path: string,
  control: Control,
  authorise: (socket: Socket) => Promise<void>,
): Promise<Server> {
  const answer = async (socket: Socket): Promise<ControlReply> => {
    try {
      const { method, params } = (await readLine(socket)) as { method: keyof Control; params: never };
      await authorise(socket);
      if (!['show', 'install', 'reset'].includes(method)) throw new Error('the service does not know that request');
      return { result: await control[method](params) };
    } catch (error) {
      return { error: { code: String((error as PulseError).code ?? 'failed'), message: messageOf(error) } };
    }
  };
  const server = createServer((socket) => {
    socket.on('error', () => socket.destroy());
    void answer(socket).then((reply) => socket.end(`${JSON.stringify(reply)}\n`, () => socket.destroy()));
  });
  rmSync(path, { force: true });
  await once(server.listen(path), 'listening');
  return server;
}

export async function callControl<M extends keyof Control>(
  method: M,
  params: Parameters<Control[M]>[0],
  path = CONTROL_SOCKET,
): Promise<Awaited<ReturnType<Control[M]>>> {
  const socket = createConnection(path);
  let reply: ControlReply;
  try {
    await once(socket, 'connect');
    socket.write(`${JSON.stringify({ method, params })}\n`);
    reply = (await readLine(socket)) as ControlReply;
  } catch (cause) {
    throw errnoOf(cause) === 'EACCES'
      ? new PulseError('forbidden', "only root may see or change the workstation's trust", { hint: 'Use sudo.' })
      : new PulseError('unavailable', `the token service cannot be reached: ${messageOf(cause)}`, {
          hint: 'Start it with "systemctl start pulse-token".',
        });
  } finally {
    socket.destroy();
  }
  if ('error' in reply) throw new PulseError(reply.error.code, reply.error.message);
  return reply.result as Awaited<ReturnType<Control[M]>>;
}
