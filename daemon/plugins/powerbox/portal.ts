/** The names of the XDG desktop portal's file chooser, and a client of the desktop's own. */
import { randomUUID } from 'node:crypto';
import { type EventEmitter, on } from 'node:events';
import { Message, type MessageBus, MessageType, sessionBus, Variant } from '@jellybrick/dbus-next';

export const PORTAL = 'org.freedesktop.portal.Desktop';
export const PORTAL_PATH = '/org/freedesktop/portal/desktop';
export const FILE_CHOOSER = 'org.freedesktop.portal.FileChooser';
export const REQUEST = 'org.freedesktop.portal.Request';
export const RESPONSE = { chosen: 0, cancelled: 1, failed: 2 } as const;
const BUS = { destination: 'org.freedesktop.DBus', path: '/org/freedesktop/DBus', interface: 'org.freedesktop.DBus' };

export type Options = Readonly<Record<string, Variant | undefined>>;

export interface Dialog {
  readonly method: 'OpenFile' | 'SaveFile';
  readonly parentWindow: string;
  readonly title: string;
  readonly options: Options;
}

export type Response = readonly [code: number, results: Options];

/** GTK crashes on a response that has no list of files. */
export function nothingChosen(code: number): Response {
  return [code, { uris: new Variant('as', []) }];
}

/** The object on which a caller hears the response to its request. */
export function requestPath(sender: string, token: string): string {
  return `${PORTAL_PATH}/request/${sender.slice(1).replaceAll('.', '_')}/${token}`;
}

export function newToken(): string {
  return randomUUID().replaceAll('-', '');
}

/** Shows the desktop's file chooser. Aborting closes it. */
export async function showDialog(dialog: Dialog, signal: AbortSignal, busAddress?: string): Promise<Response> {
  const bus = sessionBus({ busAddress });
  const stopped = new Promise<never>((_, reject) => {
    (bus as EventEmitter).on('error', reject);
    signal.addEventListener('abort', () => reject(signal.reason as Error));
  });
  try {
    return await Promise.race([converse(bus, dialog), stopped]);
  } finally {
    // The portal closes the dialogs of a caller that has left the bus.
    bus.disconnect();
  }
}

async function converse(bus: MessageBus, { method, parentWindow, title, options }: Dialog): Promise<Response> {
  const messages = on(bus, 'message') as AsyncIterableIterator<[Message]>;
  for (const rule of [`sender='${PORTAL}',interface='${REQUEST}'`, `member='NameOwnerChanged',arg0='${PORTAL}'`]) {
    await bus.call(new Message({ ...BUS, member: 'AddMatch', signature: 's', body: [`type='signal',${rule}`] }));
  }
  const target = { destination: PORTAL, path: PORTAL_PATH, interface: FILE_CHOOSER, member: method };
  const body = [parentWindow, title, { ...options, handle_token: new Variant('s', newToken()) }];
  const shown = (await bus.call(new Message({ ...target, signature: 'ssa{sv}', body }))) as Message;
  for await (const [message] of messages) {
    if (message.type !== MessageType.SIGNAL) continue;
    // Any program on the bus can send us a signal, so trust only the portal that showed the dialog.
    if (message.sender === shown.sender && message.path === shown.body[0] && message.signature === 'ua{sv}')
      return message.body as unknown as Response;
    if (message.sender === BUS.destination && message.body[1] === shown.sender) break;
  }
  throw new Error("the desktop's portal stopped");
}
