/** Connects to a card through pcscd if pcscd has its reader, and otherwise directly over USB. */
import { abortable, MACHINE_TIMEOUT_MS, pause, withDeadline } from '../deadline.js';
import { hasCode, TokenError } from '../errors.js';
import type { CardLink } from '../piv/card.js';
import { Ccid, connectCcid } from '../piv/ccid.js';
import type { AttachedUsbDevice, Inventory } from './inventory.js';
import type { Pcsc } from './pcsc.js';
import { isAttached } from './sysfs.js';
import { openBulkPipe } from './usb.js';

export const CARD_POLL_MS = 500;

export class Cards {
  constructor(
    private readonly pcsc: Pcsc,
    private readonly inventory: Inventory,
  ) {}

  async connect(signal: AbortSignal, device: AttachedUsbDevice): Promise<CardLink> {
    for (let retried = false; ; retried = true) {
      const reader = await this.inventory.reader(signal, device.id);
      if (reader === undefined) return connectCcid(signal, await openBulkPipe(signal, device));
      try {
        return withExactErrors(await this.pcsc.connect(signal, reader), device);
      } catch (error) {
        // The reader's name may be stale: pcscd has restarted, or has not yet noticed that the device was replugged.
        if (retried || !hasCode(error, 'unavailable', 'removed', 'no-card', 'refused', 'timeout')) throw error;
        if (error.code !== 'no-card') this.pcsc.invalidateListing();
        await pause(signal, CARD_POLL_MS);
      }
    }
  }

  /** Resolves when the reader is empty, or can no longer be told from an identical one. Survives a restart of pcscd. */
  async removal(signal: AbortSignal, device: AttachedUsbDevice, isOpen: () => boolean): Promise<void> {
    try {
      for (; ; await pause(signal, CARD_POLL_MS)) {
        const reader = await this.inventory.reader(signal, device.id);
        if (reader === undefined) {
          if (!isOpen() && !(await holdsCard(device))) return;
        } else if ((await abortable(signal, this.pcsc.watchCard(reader))) === 'removed') return;
      }
    } catch (error) {
      if (!hasCode(error, 'unsupported')) throw error;
    }
  }
}

/** If another program has claimed the reader, the card is assumed to be present until the next poll. */
function holdsCard(device: AttachedUsbDevice): Promise<boolean> {
  return withDeadline({}, MACHINE_TIMEOUT_MS, async ({ signal }) => {
    const ccid = new Ccid(await openBulkPipe(signal, device));
    return ccid.holdsCard(signal).finally(() => ccid.close(false));
  }).catch((error: unknown) => hasCode(error, 'busy'));
}

/**
 * pcscd gives the same error for a silent token and an unplugged one, so this watches sysfs for up to a second to tell
 * which it was.
 */
function withExactErrors(link: CardLink, { id, ccid }: AttachedUsbDevice): CardLink {
  const explain = async (signal: AbortSignal, error: unknown): Promise<never> => {
    // This must not be retried, since the reader might hold a different card by then.
    if (hasCode(error, 'no-card')) throw new TokenError('removed');
    if (signal.aborted || !hasCode(error, 'timeout', 'refused', 'unavailable', 'removed')) throw error;
    for (let checks = 0; checks < 20 && isAttached(id); checks++) await pause(signal, 50);
    if (!isAttached(id)) throw new TokenError('removed');
    // A restart of pcscd resets the card.
    throw error.code === 'timeout' ? error : new TokenError('reset');
  };
  return {
    transport: link.transport,
    maxApdu: ccid[0]?.maxApdu,
    begin: async (signal) => link.begin?.(signal).catch((error: unknown) => explain(signal, error)),
    end: async () => link.end?.(),
    transmit: (signal, apdu) => link.transmit(signal, apdu).catch((error: unknown) => explain(signal, error)),
    close: (resetCard) => link.close(resetCard),
  };
}
