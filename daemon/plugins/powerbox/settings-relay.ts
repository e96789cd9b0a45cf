/** Lets a confined program read the desktop's theme, fonts and contrast, which GTK on Wayland asks the portal for. */
import type { EventEmitter } from 'node:events';
import { DBusError, Message, type MessageBus, sessionBus } from '@jellybrick/dbus-next';
import { messageOf } from '../../../common/index.js';
import { PORTAL, PORTAL_PATH } from './portal.js';

const SETTINGS = 'org.freedesktop.portal.Settings';
const READS = ['ReadAll(as)', 'Read(ss)', 'ReadOne(ss)'];
const FAILED = 'org.freedesktop.portal.Error.Failed';

export class SettingsRelay {
  #desktop: { readonly bus: MessageBus; readonly failed: Promise<never> } | undefined;

  /** `busAddress` is the desktop's session bus, if it is not the usual one. */
  constructor(private readonly busAddress?: string) {}

  serves(call: Message): boolean {
    return call.interface === SETTINGS && READS.includes(`${call.member}(${call.signature})`);
  }

  /** The portal's answer or its error, addressed to the caller. */
  async answer(call: Message): Promise<Message> {
    const { member, signature, body } = call;
    const request = { destination: PORTAL, path: PORTAL_PATH, interface: SETTINGS, member, signature, body };
    try {
      const { bus, failed } = (this.#desktop ??= this.#connect());
      const reply = (await Promise.race([failed, bus.call(new Message(request))])) as Message;
      return Message.newMethodReturn(call, reply.signature, reply.body);
    } catch (error) {
      return Message.newError(call, error instanceof DBusError ? error.type : FAILED, messageOf(error));
    }
  }

  stop(): void {
    this.#desktop?.bus.disconnect();
  }

  #connect(): { bus: MessageBus; failed: Promise<never> } {
    const bus = sessionBus({ busAddress: this.busAddress });
    return { bus, failed: new Promise((_, reject) => (bus as EventEmitter).on('error', reject)) };
  }
}
