/**
 * Pairs PC/SC readers with USB devices. PC/SC does not give a reader's port, but pcscd names a reader
 * `MODEL [INTERFACE] (SERIAL) NN NN`, where the two middle parts may be missing. So readers are matched by the serial
 * number, by an earlier pairing, by the model, and then by elimination.
 */
import type { UsbDevice } from './sysfs.js';

export interface Candidate extends Pick<UsbDevice, 'id' | 'name' | 'serial' | 'ccid'> {
  /** What pcscd's driver calls the model, if that is known. */
  driverName?: string;
}

export interface Pairing {
  /** The reader's name by USB device, where the device has one reader and that is known. */
  readerOf: Map<string, string>;
  /** Every other reader, with the devices that it may belong to. That is one device if it has several slots. */
  ownersOf: Map<string, string[]>;
}

/** `known` holds earlier pairs, which stay true for as long as the device stays plugged in. */
export function pairReaders(devices: Candidate[], names: string[], known = new Map<string, string>()): Pairing {
  const readerOf = new Map<string, string>();
  const ownersOf = new Map(names.map((name) => [name, possibleOwners(name, devices)]));
  const pair = (device: Candidate, name: string): void => {
    readerOf.set(device.id, name);
    ownersOf.delete(name);
    for (const [other, owners] of ownersOf)
      ownersOf.set(
        other,
        owners.filter((owner) => owner !== device),
      );
  };
  const readersOf = (device: Candidate): string[] =>
    [...ownersOf].filter(([, owners]) => owners.includes(device)).map(([name]) => name);

  const simple = devices.filter((device) => slotsOf(device) === 1);
  for (const device of simple) {
    const name = known.get(device.id);
    if (name !== undefined && readersOf(device).includes(name)) pair(device, name);
  }
  // Each pair that is found may leave another reader with a single possible owner.
  for (let pairs = -1; pairs < readerOf.size;) {
    pairs = readerOf.size;
    for (const device of simple) {
      const [name, ...others] = readersOf(device).filter((reader) => ownersOf.get(reader)?.length === 1);
      if (name !== undefined && others.length === 0) pair(device, name);
    }
  }
  const owned = [...ownersOf].filter(([, owners]) => owners.length > 0);
  return { readerOf, ownersOf: new Map(owned.map(([name, owners]) => [name, owners.map(({ id }) => id)])) };
}

function possibleOwners(reader: string, devices: Candidate[]): Candidate[] {
  const words = reader.split(/[\s()[\]]/);
  const bySerial = devices.filter((device) => hasOwnSerial(device, devices) && words.includes(device.serial as string));
  if (bySerial.length === 1) return bySerial;
  const rest = bySerial.length > 0 ? bySerial : devices.filter((device) => !hasOwnSerial(device, devices));
  const model = reader.replace(/( \[.*\])?( \([^()]*\))? \w\w \w\w$/, '');
  const byModel = rest.filter(({ driverName, name }) =>
    driverName ? model === driverName : model.endsWith(` ${name}`),
  );
  return byModel.length > 0 ? byModel : rest;
}

/** The readers that may be this device's, if it is not paired. */
export function possibleReaders({ ownersOf }: Pairing, id: string): string[] {
  return [...ownersOf].filter(([, owners]) => owners.includes(id)).map(([name]) => name);
}

/** Whether pcscd has noticed the device: it is paired, or there are as many readers as devices that they may belong to. */
export function isNoticed(pairing: Pairing, id: string): boolean {
  const readers = possibleReaders(pairing, id);
  const owners = new Set(readers.flatMap((name) => pairing.ownersOf.get(name) ?? []));
  return pairing.readerOf.has(id) || (readers.length > 0 && readers.length >= owners.size);
}

/** Whether the device is sure to be paired, once pcscd has noticed it. */
export function isUnambiguous(device: Candidate, devices: Candidate[]): boolean {
  const alone = devices.every((other) => other === device || hasOwnSerial(other, devices));
  return slotsOf(device) === 1 && (alone || hasOwnSerial(device, devices));
}

function slotsOf({ ccid }: Candidate): number {
  return ccid.reduce((sum, { slots }) => sum + slots, 0);
}

function hasOwnSerial(device: Candidate, devices: Candidate[]): boolean {
  return /^\w+$/.test(device.serial ?? '') && devices.filter(({ serial }) => serial === device.serial).length === 1;
}

/** An unpaired reader is listed as a device of its own. It counts as removed when any device it may belong to is. */
export function ambiguousReaderId(name: string, owners: string[]): string {
  return `${owners.join('+')} ${name}`;
}

export function parseId(id: string): { usbIds: string[]; reader?: string } {
  const space = id.indexOf(' ');
  return space < 0 ? { usbIds: [id] } : { usbIds: id.slice(0, space).split('+'), reader: id.slice(space + 1) };
}
