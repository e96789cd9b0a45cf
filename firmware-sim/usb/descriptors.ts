// How the token describes itself: a full-speed device with a HID interface, a CCID interface, or both.
import { bytes, hex, littleEndian } from '../bytes.js';
import type { TokenState } from '../state.js';
import { traitsOf, type Traits } from '../traits.js';

/** The pair that pid.codes sets aside for private testing. */
export const usbIds = { vendor: 0x1209, product: 0x0001 } as const;
export const deviceRelease = 0x0572;
export const endpoint = { hid: 1, ccid: 2, slotChange: 3 };
const interfaceClass = { hid: 0x03, ccid: 0x0b, vendor: 0xff };

const type = { device: 1, configuration: 2, string: 3, interface: 4, endpoint: 5, class: 0x21, report: 0x22 };
const [bulk, interrupt] = [2, 3];

const reportDescriptor = hex('06d0f1 0901 a101 0920 1500 26ff00 7508 9540 8102 0921 1500 26ff00 7508 9540 9102 c0');

const word = (value: number): Buffer => littleEndian(value, 2);

function descriptor(kind: number, ...parts: (Buffer | number)[]): Buffer {
  const body = bytes(...parts);
  return bytes(body.length + 2, kind, body);
}

function pipe(address: number, kind: number, packetSize: number, intervalMs: number): Buffer {
  return descriptor(type.endpoint, address, kind, word(packetSize), intervalMs);
}

function hidInterface(number: number): Buffer {
  return bytes(
    descriptor(type.interface, number, 0, 2, interfaceClass.hid, 0, 0, 0),
    descriptor(type.class, word(0x0110), 0, 1, type.report, word(reportDescriptor.length)),
    pipe(endpoint.hid, interrupt, 64, 2),
    pipe(endpoint.hid | 0x80, interrupt, 64, 2),
  );
}

function ccidInterface(number: number, code: number, { manualVoltage, maxCcidMessage }: Traits): Buffer {
  const abilities = [
    '0001 00 07 02000000', // CCID 1.0, one slot, any voltage, T=1
    'a00f0000 a00f0000 00 00b00400 00b00400 00', // clocks and data rates
    'f60b0000 00000000 00000000', // largest block; nothing synchronous or mechanical
    manualVoltage ? 'f2000400' : 'fe000400', // what it does by itself; extended APDUs
    littleEndian(maxCcidMessage, 4).toString('hex'),
    'ff ff 0000 00 01', // no display, no PIN pad, one command at a time
  ];
  return bytes(
    descriptor(type.interface, number, 0, 3, code, 0, 0, 0),
    descriptor(type.class, ...abilities.map(hex)),
    pipe(endpoint.ccid, bulk, 64, 0),
    pipe(endpoint.ccid | 0x80, bulk, 64, 0),
    pipe(endpoint.slotChange | 0x80, interrupt, 8, 32),
  );
}

export function interfaceClasses(state: TokenState): number[] {
  const reader = traitsOf(state).vendorClass ? interfaceClass.vendor : interfaceClass.ccid;
  return [...(state.fido ? [interfaceClass.hid] : []), ...(state.piv ? [reader] : [])];
}

/** The answer to GET_DESCRIPTOR, or undefined for one that the token lacks. */
export function describe(state: TokenState, kind: number, index: number): Buffer | undefined {
  const serial = state.usbSerial === false ? [] : [String(state.serial)];
  switch (kind) {
    case type.device: {
      const ids = [usbIds.vendor, traitsOf(state).usbProduct, deviceRelease].map(word);
      return descriptor(kind, word(0x0200), 0, 0, 0, 64, ...ids, 1, 2, serial.length > 0 ? 3 : 0, 1);
    }
    case type.configuration: {
      const classes = interfaceClasses(state);
      const body = bytes(
        ...classes.map((code, n) =>
          code === interfaceClass.hid ? hidInterface(n) : ccidInterface(n, code, traitsOf(state)),
        ),
      );
      return bytes(descriptor(kind, word(9 + body.length), classes.length, 1, 0, 0x80, 15), body);
    }
    case type.string: {
      const english = '\u0409';
      const text = [english, 'PULSE', 'Simulated token', ...serial][index];
      return text === undefined ? undefined : descriptor(kind, Buffer.from(text, 'utf16le'));
    }
    case type.report:
      return state.fido && reportDescriptor;
    default:
      return undefined;
  }
}
