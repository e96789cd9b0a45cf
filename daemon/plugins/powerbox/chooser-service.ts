/** Serves the portal's FileChooser interface on a confined program's own bus, and of the rest only its settings. */
import type { EventEmitter } from 'node:events';
import { Message, type MessageBus, NameFlag, sessionBus, Variant } from '@jellybrick/dbus-next';
import {
  type Dialog,
  FILE_CHOOSER,
  newToken,
  nothingChosen,
  type Options,
  PORTAL,
  PORTAL_PATH,
  REQUEST,
  requestPath,
  type Response,
  RESPONSE,
} from './portal.js';
import type { SettingsRelay } from './settings-relay.js';

/** The first version in which a program can ask for a folder. */
const VERSION = new Variant('u', 3);

/** It must not reject. `withdrawn` aborts when the program closes its request. */
export type Choose = (dialog: Dialog, withdrawn: AbortSignal) => Promise<Response>;

export class ChooserService {
  #open: { readonly path: string; readonly controller: AbortController } | undefined;

  private constructor(
    private readonly bus: MessageBus,
    private readonly choose: Choose,
    private readonly settings: SettingsRelay,
  ) {}

  static async start(busAddress: string, choose: Choose, settings: SettingsRelay): Promise<ChooserService> {
    const bus = sessionBus({ busAddress });
    const service = new ChooserService(bus, choose, settings);
    bus.addMethodHandler((call: Message) => service.#handle(call));
    const failed = new Promise((_, reject) => (bus as EventEmitter).on('error', reject));
    await Promise.race([bus.requestName(PORTAL, NameFlag.DO_NOT_QUEUE), failed]);
    return service;
  }

  stop(): void {
    this.#open?.controller.abort();
    this.settings.stop();
    this.bus.disconnect();
  }

  /** Any call that is not handled here gets the library's "unknown method". */
  #handle(call: Message): boolean {
    const name = `${call.interface}.${call.member}(${call.signature})`;
    if (call.path === this.#open?.path && name === `${REQUEST}.Close()`) {
      this.#open.controller.abort();
      return this.#reply(call, '');
    }
    if (call.path !== PORTAL_PATH) return false;
    if (this.settings.serves(call)) {
      // Sending fails if the launch has ended meanwhile.
      this.settings
        .answer(call)
        .then((reply) => this.bus.send(reply))
        .catch(() => {});
      return true;
    }
    switch (name) {
      case 'org.freedesktop.DBus.Properties.Get(ss)':
        return call.body.join() === `${FILE_CHOOSER},version` && this.#reply(call, 'v', VERSION);
      case 'org.freedesktop.DBus.Properties.GetAll(s)':
        return call.body[0] === FILE_CHOOSER && this.#reply(call, 'a{sv}', { version: VERSION });
      case `${FILE_CHOOSER}.OpenFile(ssa{sv})`:
      case `${FILE_CHOOSER}.SaveFile(ssa{sv})`:
        void this.#request(call);
        return true;
      default:
        return false;
    }
  }

  /** A program has one dialog at a time, so it cannot bury the screen in them. */
  async #request(call: Message): Promise<void> {
    const [parentWindow, title, options] = call.body as [string, string, Options];
    const token: unknown = options.handle_token?.value;
    const path = requestPath(call.sender ?? '', typeof token === 'string' && /^\w+$/.test(token) ? token : newToken());
    this.#reply(call, 'o', path);
    if (this.#open) return this.#respond(call, path, nothingChosen(RESPONSE.failed));

    const { controller } = (this.#open = { path, controller: new AbortController() });
    const method = call.member as Dialog['method'];
    const response = await this.choose({ method, parentWindow, title, options }, controller.signal);
    this.#open = undefined;
    if (!controller.signal.aborted) this.#respond(call, path, response);
  }

  #reply(call: Message, signature: string, ...body: unknown[]): true {
    this.bus.send(Message.newMethodReturn(call, signature, body));
    return true;
  }

  #respond(call: Message, path: string, response: Response): void {
    const signal = Message.newSignal(path, REQUEST, 'Response', 'ua{sv}', [...response]);
    this.bus.send(Object.assign(signal, { destination: call.sender }));
  }
}
