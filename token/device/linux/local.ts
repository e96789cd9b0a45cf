/** The tokens of this machine, reached from this process. Only the device process uses it. */
import { CompositeToken, type FaceOpeners } from '../composite.js';
import { MACHINE_TIMEOUT_MS, pause, retryWhileBusy, until, within, type Call } from '../deadline.js';
import { hasCode, TokenError } from '../errors.js';
import { openFido2 } from '../fido2/fido2.js';
import type { CardLink, Connect } from '../piv/card.js';
import { Ccid, connectCcid } from '../piv/ccid.js';
import { openPiv } from '../piv/piv.js';
import type { Device, Token, Wait } from '../token.js';
import { openHid } from './hid.js';
import { Inventory, publicPart, type Attached } from './inventory.js';
import { Pcsc } from './pcsc.js';
import { parseId } from './readers.js';
import { isAttached } from './sysfs.js';
import { listenForPlugs, openBulkPipe } from './usb.js';

const CARD_POLL_MS = 500;

export interface LocalEvents {
  onChange(): void;
  /** Something native was left behind that only the end of this process frees. */
  onLeak(): void;
}

export class LocalTokens {
  private readonly pcsc: Pcsc;
  private readonly inventory: Inventory;
  private readonly held = new Set<string>();

  constructor(
    private readonly relyingParty: string,
    private readonly events: LocalEvents,
  ) {
    this.pcsc = new Pcsc(events.onChange, events.onLeak);
    this.inventory = new Inventory(this.pcsc, events.onChange);
  }

  listen(): void {
    if (!listenForPlugs(this.events.onChange)) setTimeout(() => this.listen(), 2_000);
  }

  list(): Promise<Device[]> {
    return this.inventory.list();
  }

  open(id: string, wait: Wait): Promise<Token> {
    return within(wait, MACHINE_TIMEOUT_MS, async ({ signal }) => {
      const { usbIds, reader } = parseId(id);
      if (!usbIds.every(isAttached)) throw new TokenError('removed');
      const device = reader ? { id, name: reader } : await until(signal, this.inventory.find(id));
      await retryWhileBusy(signal, async () => this.hold(id));
      return new CompositeToken(publicPart(device), this.openers(device, reader), () => this.held.delete(id));
    });
  }

  /**
   * Resolves when the card is taken out of a reader that itself stays plugged in. It rejects when the whole device
   * goes, and never settles for a token that is its own reader: `isAttached` tells all there is about those.
   */
  async cardRemoval(signal: AbortSignal, id: string): Promise<void> {
    const loose = parseId(id).reader;
    const device = loose ? undefined : await this.inventory.find(id);
    if (device && (device.hidraw || !device.ccid[0]?.reportsRemoval))
      return until(signal, new Promise(() => undefined));
    for (;;) {
      const reader = loose ?? (await this.inventory.reader(signal, id).catch(this.unlessGone(signal)));
      if (reader) {
        const watch = new Promise((tell) =>
          this.pcsc.watchCard(
            reader,
            () => tell('removed'),
            () => tell('lost'),
          ),
        );
        // A loose reader's name may pass to another device when pcscd restarts.
        if ((await until(signal, watch)) === 'removed' || loose) return;
      } else if (reader === undefined && !(await this.holdsCard(device as Attached))) return;
      await pause(signal, CARD_POLL_MS);
    }
  }

  private unlessGone(signal: AbortSignal): (error: unknown) => null {
    return (error) => {
      if (signal.aborted || hasCode(error, 'removed')) throw error;
      return null;
    };
  }

  /** A reader that someone else has claimed cannot be asked now. */
  private async holdsCard(device: Attached): Promise<boolean> {
    if (this.held.has(device.id)) return true;
    return within({}, MACHINE_TIMEOUT_MS, async ({ signal }) => {
      const ccid = new Ccid(await openBulkPipe(signal, device));
      return ccid.holdsCard(signal).finally(() => ccid.close(false));
    }).catch((error: unknown) => hasCode(error, 'busy'));
  }

  private hold(id: string): void {
    if (this.held.has(id)) throw new TokenError('busy');
    this.held.add(id);
  }

  private openers(device: Device | Attached, looseReader?: string): FaceOpeners {
    if (!('ccid' in device)) {
      return {
        piv: (call) => this.openCard(call, (signal) => this.pcsc.connect(signal, looseReader as string), false),
      };
    }
    const { id, hidraw, ccid } = device;
    const openers: FaceOpeners = {};
    if (hidraw)
      openers.fido2 = async (call) => openFido2(call, await openHid(call.signal, id, hidraw), this.relyingParty);
    if (ccid.length > 0)
      openers.piv = (call) => this.openCard(call, (signal) => this.link(signal, device), Boolean(hidraw));
    return openers;
  }

  private async openCard(call: Call, connect: Connect, canEnrol: boolean): ReturnType<typeof openPiv> {
    try {
      return await openPiv(call, connect, canEnrol);
    } catch (error) {
      // Inserting a card raises no USB event, so whoever waits for one is told to look again.
      if (hasCode(error, 'no-card')) setTimeout(this.events.onChange, 2 * CARD_POLL_MS);
      throw error;
    }
  }

  private async link(signal: AbortSignal, device: Attached): Promise<CardLink> {
    for (let retried = false; ; retried = true) {
      const reader = await this.inventory.reader(signal, device.id);
      if (reader === undefined) return connectCcid(signal, await openBulkPipe(signal, device));
      try {
        return explained(await this.pcsc.connect(signal, reader), device.id);
      } catch (error) {
        // The name was stale: pcscd has restarted, or has yet to replace the reader of an earlier plugging.
        if (retried || !hasCode(error, 'unavailable', 'removed', 'no-card', 'refused', 'timeout')) throw error;
        if (!hasCode(error, 'no-card')) this.pcsc.distrustListing();
        await pause(signal, CARD_POLL_MS);
      }
    }
  }
}

/** pcscd has one error for a token that fell silent and one that was pulled, and may give it before the kernel knows. */
function explained(link: CardLink, id: string): CardLink {
  return {
    ...link,
    async transmit(signal, apdu) {
      try {
        return await link.transmit(signal, apdu);
      } catch (error) {
        if (signal.aborted || !hasCode(error, 'timeout', 'refused', 'unavailable', 'removed', 'no-card')) throw error;
        for (let checks = 0; checks < 10 && isAttached(id); checks++) await pause(signal, 50);
        if (!isAttached(id)) throw new TokenError('removed');
        // To the card, a restart of pcscd is a reset.
        throw hasCode(error, 'timeout') ? error : new TokenError('reset');
      }
    },
  };
}
