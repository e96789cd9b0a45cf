/** The road to a card: through pcscd if it has the reader, and else straight over USB. */
import { MACHINE_TIMEOUT_MS, pause, until, within } from '../deadline.js';
import { hasCode, TokenError } from '../errors.js';
import type { CardLink } from '../piv/card.js';
import { Ccid, connectCcid } from '../piv/ccid.js';
import type { Attached, Inventory } from './inventory.js';
import type { Pcsc } from './pcsc.js';
import { isAttached } from './sysfs.js';
import { openBulkPipe } from './usb.js';

export const CARD_POLL_MS = 500;

export class Cards {
  constructor(
    private readonly pcsc: Pcsc,
    private readonly inventory: Inventory,
  ) {}

  async connect(signal: AbortSignal, device: Attached): Promise<CardLink> {
    for (let retried = false; ; retried = true) {
      const reader = await this.inventory.reader(signal, device.id);
      if (reader === undefined) return connectCcid(signal, await openBulkPipe(signal, device));
      try {
        return explained(await this.pcsc.connect(signal, reader), device.id);
      } catch (error) {
        // The name may be stale: pcscd has restarted, or has yet to replace the reader of an earlier plugging.
        if (retried || !hasCode(error, 'unavailable', 'removed', 'no-card', 'refused', 'timeout')) throw error;
        if (error.code !== 'no-card') this.pcsc.distrustListing();
        await pause(signal, CARD_POLL_MS);
      }
    }
  }

  /** Resolves when the reader is empty, or can no longer be told from a twin's. It outlasts a restart of pcscd. */
  async removal(signal: AbortSignal, device: Attached, isOpen: () => boolean): Promise<void> {
    try {
      for (; ; await pause(signal, CARD_POLL_MS)) {
        const reader = await this.inventory.reader(signal, device.id);
        if (reader === undefined) {
          if (!isOpen() && !(await holdsCard(device))) return;
        } else if ((await until(signal, this.pcsc.watchCard(reader))) === 'removed') return;
      }
    } catch (error) {
      if (!hasCode(error, 'unsupported')) throw error;
    }
  }
}

/** A reader that another program has claimed gets the benefit of the doubt until the next look. */
function holdsCard(device: Attached): Promise<boolean> {
  return within({}, MACHINE_TIMEOUT_MS, async ({ signal }) => {
    const ccid = new Ccid(await openBulkPipe(signal, device));
    return ccid.holdsCard(signal).finally(() => ccid.close(false));
  }).catch((error: unknown) => hasCode(error, 'busy'));
}

/** pcscd has one error for a token that fell silent and one that was pulled, and may give it before the kernel knows. */
function explained(link: CardLink, id: string): CardLink {
  return {
    ...link,
    async transmit(signal, apdu) {
      try {
        return await link.transmit(signal, apdu);
      } catch (error) {
        // Starting over might find another card in the reader.
        if (hasCode(error, 'no-card')) throw new TokenError('removed');
        if (signal.aborted || !hasCode(error, 'timeout', 'refused', 'unavailable', 'removed')) throw error;
        for (let checks = 0; checks < 20 && isAttached(id); checks++) await pause(signal, 50);
        if (!isAttached(id)) throw new TokenError('removed');
        // To the card, a restart of pcscd is a reset.
        throw error.code === 'timeout' ? error : new TokenError('reset');
      }
    },
  };
}
