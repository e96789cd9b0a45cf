/**
 * Pairs PC/SC readers with USB devices. PC/SC does not give a reader's port, so they are matched by the serial number
 * in the reader's name, then by an earlier pairing, and then by elimination.
 */
import type { UsbDevice } from './sysfs.js';

type Candidate = Pick<UsbDevice, 'id' | 'serial' | 'ccid'>;

export interface Pairing {
  /** The reader's name by USB device. */
  readerOf: Map<string, string>;
  /** Readers that each belong to one of the `unpaired` devices, though it is not known which. */
  ambiguous: string[];
  unpaired: string[];
}

/** `known` holds earlier pairs, which stay true for as long as the device stays plugged in. */
export function pairReaders(devices: Candidate[], names: string[], known = new Map<string, string>()): Pairing {
  const readerOf = new Map<string, string>();
  const free = new Set(names);
  const pair = ({ id }: Candidate, [name, ...others]: string[]): void => {
    if (name === undefined || others.length > 0) return;
    readerOf.set(id, name);
    free.delete(name);
  };
  const left = (): Candidate[] => devices.filter(({ id }) => !readerOf.has(id));

  for (const device of devices.filter((candidate) => hasOwnSerial(candidate, devices))) {
    pair(
      device,
      names.filter((name) => name.split(/[\s()[\]]/).includes(device.serial as string)),
    );
  }
  for (const device of left())
    pair(
      device,
      [...free].filter((name) => name === known.get(device.id)),
    );
  const [only, ...others] = left();
  if (only && others.length === 0 && !hasOwnSerial(only, devices)) pair(only, [...free]);
  const unpaired = left().filter((device) => !isUnambiguous(device, devices));
  return { readerOf, ambiguous: unpaired.length > 0 ? [...free] : [], unpaired: unpaired.map(({ id }) => id) };
}

/** Whether the device is sure to be paired, once pcscd has noticed it. */
export function isUnambiguous(device: Candidate, devices: Candidate[]): boolean {
  const oneSlot = device.ccid.length === 1 && device.ccid[0]?.slots === 1;
  const alone = devices.every((other) => other === device || hasOwnSerial(other, devices));
  return oneSlot && (alone || hasOwnSerial(device, devices));
}

function hasOwnSerial(device: Candidate, devices: Candidate[]): boolean {
  return /^\w+$/.test(device.serial ?? '') && devices.filter(({ serial }) => serial === device.serial).length === 1;
}

/** An ambiguous reader is listed as a device of its own. It counts as removed when any device it may belong to is. */
export function ambiguousReaderId(name: string, unpaired: string[]): string {
  return `${unpaired.join('+')} ${name}`;
}

export function parseId(id: string): { usbIds: string[]; reader?: string } {
  const space = id.indexOf(' ');
  return space < 0 ? { usbIds: [id] } : { usbIds: id.slice(0, space).split('+'), reader: id.slice(space + 1) };
}
