/** A client of org.freedesktop.Notifications. Callers give plain text, and it stays plain text. */
import { EventEmitter, on } from 'node:events';
import { Message, type MessageBus, MessageType, sessionBus, Variant } from '@jellybrick/dbus-next';
import { PulseError } from '../../../common/index.js';

const NAME = 'org.freedesktop.Notifications';
const SERVER = { destination: NAME, path: '/org/freedesktop/Notifications', interface: NAME };
const BUS = { destination: 'org.freedesktop.DBus', path: '/org/freedesktop/DBus', interface: 'org.freedesktop.DBus' };
/** GNOME shows no banner for a notice of low urgency. */
const URGENCY = { normal: 1, critical: 2 };
const DISMISSED_BY_USER = 2;
const UNTIL_CLOSED = 0;
const SERVER_DEFAULT = -1;
const CALL_TIMEOUT_MS = 25_000;

export interface DesktopNotice {
  readonly summary: string;
  readonly body: string;
}

/** What the plug-ins need of a desktop. */
export interface Desktop {
  /** Shows a quiet notice in place of the last one. */
  announce(notice: DesktopNotice): Promise<void>;
  /**
   * Returns the key of the button pressed, `dismissed` if the user closed the notice, or undefined in any other case.
   */
  choose<Key extends string>(
    notice: DesktopNotice,
    buttons: Readonly<Record<Key, string>>,
    withdrawn: AbortSignal,
  ): Promise<Key | 'dismissed' | undefined>;
}

export class Notifications implements Desktop {
  /** Resolves when the session bus disconnects, as it does at logout. */
  readonly ended: Promise<Error | undefined>;
  readonly #bus: MessageBus;
  readonly #signals = new EventEmitter().setMaxListeners(0);
  #lastAnnounced = 0;

  private constructor(busAddress?: string) {
    this.#bus = sessionBus({ busAddress });
    this.#bus.on('message', (message) => {
      if (message.type === MessageType.SIGNAL && message.interface === NAME) this.#signals.emit('signal', message);
    });
    this.ended = new Promise((resolve) => {
      (this.#bus as EventEmitter).on('error', resolve);
      // The library passes on a connection's errors, but not its end.
      (Reflect.get(this.#bus, '_connection') as EventEmitter).on('end', resolve);
    });
  }

  static async open(busAddress?: string): Promise<Notifications> {
    const notifications = new Notifications(busAddress);
    const match = `type='signal',sender='${NAME}',interface='${NAME}'`;
    const subscribed = notifications.#call(BUS, 'AddMatch', 's', match).catch((error: Error) => error);
    const outcome = await Promise.race([subscribed, notifications.ended]);
    if (outcome instanceof Message) return notifications;
    notifications.close();
    throw new PulseError('no-desktop', `cannot reach the desktop's session bus: ${outcome?.message ?? 'it closed'}`, {
      hint: 'outside a desktop, run "pulsectl ask" in a terminal',
    });
  }

  async announce(notice: DesktopNotice): Promise<void> {
    const hints = { urgency: new Variant('y', URGENCY.normal), 'suppress-sound': new Variant('b', true) };
    const text = await this.#render(notice, false);
    const reply = await this.#notify(this.#lastAnnounced, 'security-medium', ...text, [], hints, SERVER_DEFAULT);
    this.#lastAnnounced = reply.body[0] as number;
  }

  async choose<Key extends string>(
    notice: DesktopNotice,
    buttons: Readonly<Record<Key, string>>,
    withdrawn: AbortSignal,
  ): Promise<Key | 'dismissed' | undefined> {
    const hints = { urgency: new Variant('y', URGENCY.critical), transient: new Variant('b', true) };
    const text = await this.#render(notice, true);
    if (withdrawn.aborted) return undefined;
    // GNOME shows one banner at a time, and keeps a denial's until the user moves, by when the question may have run out.
    if (this.#lastAnnounced) this.#closeNotice(this.#lastAnnounced);
    this.#lastAnnounced = 0;
    // Start collecting signals before the call, since one can arrive in the same read as the reply.
    const signals = on(this.#signals, 'signal', { signal: withdrawn }) as AsyncIterableIterator<[Message]>;
    let id: unknown;
    try {
      const actions = Object.entries(buttons).flat();
      const shown = await this.#notify(0, 'dialog-question', ...text, actions, hints, UNTIL_CLOSED);
      [id] = shown.body;
      for await (const [{ sender, member, body }] of signals) {
        // Any program on the bus can send us a signal, so trust only the server that showed the notice.
        if (sender !== shown.sender || body[0] !== id) continue;
        if (member === 'ActionInvoked' && Object.hasOwn(buttons, body[1] as string)) return body[1] as Key;
        if (member === 'NotificationClosed') return body[1] === DISMISSED_BY_USER ? 'dismissed' : undefined;
      }
    } catch (error) {
      if (!withdrawn.aborted) throw error;
    } finally {
      await signals.return?.();
      if (id !== undefined) this.#closeNotice(id);
    }
    return undefined;
  }

  close(): void {
    this.#bus.disconnect();
  }

  /** Fetches the server's capabilities each time, because another notification server may have taken its place. */
  async #render({ summary, body }: DesktopNotice, needsButtons: boolean): Promise<[summary: string, body: string]> {
    const [capabilities] = (await this.#call(SERVER, 'GetCapabilities')).body as [string[]];
    const advice = 'This desktop shows no buttons. To answer, run "pulsectl ask" in a terminal.';
    const text = needsButtons && !capabilities.includes('actions') ? `${body}\n${advice}` : body;
    if (!capabilities.includes('body')) return [`${summary} ${text}`, ''];
    return [summary, capabilities.includes('body-markup') ? escapeMarkup(text) : text];
  }

  /** Some servers answer with an error when the notice has gone already. */
  #closeNotice(id: unknown): void {
    this.#call(SERVER, 'CloseNotification', 'u', id).catch(() => undefined);
  }

  #notify(...fields: unknown[]): Promise<Message> {
    return this.#call(SERVER, 'Notify', 'susssasa{sv}i', 'PULSE', ...fields);
  }

  #call(target: typeof SERVER, member: string, signature = '', ...body: unknown[]): Promise<Message> {
    return new Promise((resolve, reject) => {
      const late = (): void => reject(new PulseError('timeout', `${target.destination} did not answer`));
      const timer = setTimeout(late, CALL_TIMEOUT_MS).unref();
      this.#bus
        .call(new Message({ ...target, member, signature, body }))
        .then((reply) => resolve(reply as Message), reject)
        .finally(() => clearTimeout(timer));
    });
  }
}

function escapeMarkup(text: string): string {
  return text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
}
