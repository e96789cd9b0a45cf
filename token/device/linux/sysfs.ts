/** Reads what sysfs has on attached USB devices. Nothing here sends anything to a device. */
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import type { Device } from '../token.js';

const DEVICES = '/sys/bus/usb/devices';
const PORT = /^\d+-[\d.]+$/;
const FIDO_USAGE_PAGE = Buffer.of(0x06, 0xd0, 0xf1);
const Descriptor = { configuration: 0x02, interface: 0x04, endpoint: 0x05, ccid: 0x21, vendor: 0xff } as const;
const Class = { hid: 0x03, ccid: 0x0b, vendor: 0xff } as const;
const CCID_DESCRIPTOR_LENGTH = 54;
const CCID_HEADER = 10;
/** Bits of a reader's dwFeatures. It picks the voltage if it has either that feature or automatic activation. */
const Feature = { picksVoltage: 0x0c, apduLevels: 0x60000 } as const;

export interface CcidInterface {
  number: number;
  slots: number;
  /** A reader that wants the host to speak T=0 or T=1 itself is left to pcscd. */
  takesApdus: boolean;
  /** The longest command or reply that fits in one of its messages. */
  maxApdu?: number;
  /** bVoltageSupport, from a reader that wants the host to choose the voltage. */
  voltages?: number;
  bulkIn?: number;
  bulkOut?: number;
  /** CCID demands an interrupt endpoint of every reader whose card can be taken out. */
  reportsRemoval: boolean;
}

export interface Interfaces {
  configuration: number;
  /** The HID interfaces that are neither a keyboard nor a mouse. */
  hid: number[];
  ccid: CcidInterface[];
}

export interface UsbDevice extends Device, Interfaces {
  /** Its node under /dev/bus/usb. */
  node: string;
  /** The vendor's and the product's id, as `1050:0407`. */
  model: string;
}

/** Reads the first configuration, which is the one that Linux selects. */
export function parseDescriptors(descriptors: Buffer): Interfaces {
  const found: Interfaces = { configuration: 1, hid: [], ccid: [] };
  let ccid: CcidInterface | undefined;
  let configurations = 0;
  for (let rest = descriptors; rest.length >= 2;) {
    const length = rest.readUInt8();
    if (length < 2 || length > rest.length) break;
    const [, type, number = 0, attributes = 0, , kind, subclass] = rest.subarray(0, length);
    if (type === Descriptor.configuration) {
      if (++configurations > 1) break;
      found.configuration = kind ?? 1;
    } else if (type === Descriptor.interface) {
      const mayBeReader = kind === Class.ccid || kind === Class.vendor;
      ccid = mayBeReader ? { number, slots: 1, takesApdus: false, reportsRemoval: false } : undefined;
      if (ccid && kind === Class.ccid) found.ccid.push(ccid);
      if (kind === Class.hid && subclass === 0) found.hid.push(number);
    } else if (ccid && (type === Descriptor.ccid || type === Descriptor.vendor) && length === CCID_DESCRIPTOR_LENGTH) {
      // Readers from before the class had its number use the vendor's, and are known by this descriptor.
      if (!found.ccid.includes(ccid)) found.ccid.push(ccid);
      const features = rest.readUInt32LE(40);
      ccid.slots = rest.readUInt8(4) + 1;
      ccid.takesApdus = (features & Feature.apduLevels) !== 0;
      if (ccid.takesApdus) ccid.maxApdu = rest.readUInt32LE(44) - CCID_HEADER;
      if (!(features & Feature.picksVoltage)) ccid.voltages = rest.readUInt8(5);
    } else if (ccid && type === Descriptor.endpoint) {
      if ((attributes & 3) === 3) ccid.reportsRemoval = true;
      if ((attributes & 3) === 2) ccid[number & 0x80 ? 'bulkIn' : 'bulkOut'] = number & 0x0f;
    }
    rest = rest.subarray(length);
  }
  return found;
}

/** `PORT:ADDRESS` for each device. The kernel gives a new address at every plugging. */
export function attachedIds(): string[] {
  // Until its driver has bound, a device may have an address and not yet its other attributes.
  const ports = entries(DEVICES).filter((name) => PORT.test(name) && existsSync(`${DEVICES}/${name}/driver`));
  return ports.map(idAt).filter((id) => id !== undefined);
}

export function isAttached(id: string): boolean {
  return PORT.test(portOf(id)) && idAt(portOf(id)) === id;
}

export function nodeOf(id: string): string {
  const [bus, address] = id.split(':').map((part) => `${parseInt(part)}`.padStart(3, '0'));
  return `/dev/bus/usb/${bus}/${address}`;
}

/** Asynchronous, because the kernel holds back a device's names while it is still setting the device up. */
export async function describe(id: string): Promise<UsbDevice> {
  const port = portOf(id);
  const attribute = (name: string): Promise<Buffer> => readFile(`${DEVICES}/${port}/${name}`).catch(() => Buffer.of());
  const text = async (name: string): Promise<string> => (await attribute(name)).toString().trim();
  const [descriptors, product, serial] = await Promise.all([attribute('descriptors'), text('product'), text('serial')]);
  const node = nodeOf(id);
  const model = (await Promise.all([text('idVendor'), text('idProduct')])).join(':');
  return { id, name: product || 'USB token', ...(serial && { serial }), node, model, ...parseDescriptors(descriptors) };
}

/** The hidraw node of the FIDO interface; null if there is none; undefined until the HID driver has bound. */
export function fidoNode({ id, configuration, hid }: UsbDevice): string | null | undefined {
  const port = portOf(id);
  let settled = true;
  for (const number of hid) {
    const directory = `${DEVICES}/${port}:${configuration}.${number}`;
    const child = entries(directory).find((name) => name.startsWith('0003:'));
    const [node] = child ? entries(`${directory}/${child}/hidraw`) : [];
    if (!node) settled = false;
    else if (contents(`${directory}/${child}/report_descriptor`)?.includes(FIDO_USAGE_PAGE)) return `/dev/${node}`;
  }
  return settled ? null : undefined;
}

function portOf(id: string): string {
  return id.slice(0, id.indexOf(':'));
}

function idAt(port: string): string | undefined {
  const address = contents(`${DEVICES}/${port}/devnum`);
  return address && `${port}:${parseInt(address.toString())}`;
}

// A device can vanish between any two reads, and the whole directory is missing on a machine without USB.
function entries(directory: string): string[] {
  try {
    return readdirSync(directory);
  } catch {
    return [];
  }
}

function contents(file: string): Buffer | undefined {
  try {
    return readFileSync(file);
  } catch {
    return undefined;
  }
}
