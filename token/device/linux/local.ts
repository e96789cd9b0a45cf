/** Direct access to this machine's tokens. Only the device process uses it. */
import { CompositeToken, type AppletOpeners } from '../composite.js';
import { abortable, MACHINE_TIMEOUT_MS, retryWhileBusy, withDeadline } from '../deadline.js';
import { hasCode, TokenError } from '../errors.js';
import { openFido2 } from '../fido2/fido2.js';
import type { Connect } from '../piv/card.js';
import { openPiv } from '../piv/piv.js';
import type { DeviceBackend } from '../process/serve.js';
import type { Device, Token, Wait } from '../token.js';
import { CARD_POLL_MS, Cards } from './cards.js';
import { openHid } from './hid.js';
import { Inventory, toDevice, type AttachedUsbDevice } from './inventory.js';
import { Pcsc } from './pcsc.js';
import { parseId } from './readers.js';
import { isAttached } from './sysfs.js';
import { listenForPlugs } from './usb.js';

export interface LocalEvents {
  onChange(): void;
  /** A native object has leaked, and only the end of this process frees it. */
  onLeak(): void;
}

export class LocalTokens implements DeviceBackend {
  private readonly pcsc: Pcsc;
  private readonly inventory: Inventory;
  private readonly cards: Cards;
  private readonly held = new Set<string>();

  constructor(
    private readonly relyingParty: string,
    private readonly events: LocalEvents,
  ) {
    this.pcsc = new Pcsc(events.onChange, events.onLeak);
    this.inventory = new Inventory(this.pcsc, events.onChange);
    this.cards = new Cards(this.pcsc, this.inventory);
  }

  /** Lists the devices at each plug event, so that a new one is ready by the time that a login needs it. */
  listen(): void {
    const changed = (): void => {
      this.events.onChange();
      void this.list();
    };
    listenForPlugs(changed);
    changed();
  }

  list(): Promise<Device[]> {
    return this.inventory.list();
  }

  open(id: string, wait: Wait): Promise<Token> {
    return withDeadline(wait, MACHINE_TIMEOUT_MS, async ({ signal }) => {
      const { usbIds, reader } = parseId(id);
      if (!usbIds.every(isAttached)) throw new TokenError('removed');
      const usb = reader === undefined ? await abortable(signal, this.inventory.find(id)) : undefined;
      const name = usb?.name ?? (reader as string);
      const openers = usb ? this.openers(usb) : { piv: this.pivOpener((wait) => this.pcsc.connect(wait, name), false) };
      await retryWhileBusy(signal, async () => this.hold(id));
      return new CompositeToken(toDevice(usb ?? { id, name }), openers, () => this.held.delete(id));
    });
  }

  /**
   * Resolves when the card is taken out of a reader that stays plugged in. It never resolves for a token that is its
   * own reader, since the parent detects unplugging.
   */
  async cardRemoval(signal: AbortSignal, id: string): Promise<void> {
    const { reader } = parseId(id);
    // An ambiguous reader's name may pass to another device when pcscd restarts, so a restart counts as a removal.
    if (reader !== undefined) return void (await abortable(signal, this.pcsc.watchCard(reader)));
    const device = await this.inventory.find(id);
    const isOwnReader = device.hidraw !== undefined || !device.ccid[0]?.reportsRemoval;
    if (isOwnReader) return abortable(signal, new Promise(() => undefined));
    return this.cards.removal(signal, device, () => this.held.has(id));
  }

  private hold(id: string): void {
    if (this.held.has(id)) throw new TokenError('busy');
    this.held.add(id);
  }

  private openers(device: AttachedUsbDevice): AppletOpeners {
    const { id, hidraw, ccid } = device;
    const openers: AppletOpeners = {};
    if (hidraw) {
      openers.fido2 = async (call) => openFido2(call, await openHid(call.signal, id, hidraw), this.relyingParty);
    }
    if (ccid.length > 0) openers.piv = this.pivOpener((signal) => this.cards.connect(signal, device), Boolean(hidraw));
    return openers;
  }

  private pivOpener(connect: Connect, canEnrol: boolean): AppletOpeners['piv'] {
    return (call) =>
      openPiv(call, connect, canEnrol).catch((error: unknown) => {
        // Inserting a card raises no USB event, so whoever waits for one is told to look again.
        if (hasCode(error, 'no-card')) setTimeout(this.events.onChange, 2 * CARD_POLL_MS);
        throw error;
      });
  }
}
