// What can be chosen when a token is made.
import { traitProblem, type Traits } from './traits.js';

export const maxTemplates = 5;

export interface TokenOptions {
  /** A name from `models`. The other options change what it gives. */
  model?: string;
  /** Both, unless given. */
  applications?: 'fido2' | 'piv' | 'both';
  /** Has a fingerprint sensor, unless false. */
  sensor?: boolean;
  /** Bytes in the large-blob array, and in one PIV object up to a card's own limit. 4096 unless given. */
  storage?: number;
  alwaysUv?: boolean;
  /** Offers the `uvm` extension, which signs how the user was verified. */
  uvm?: boolean;
  pinProtocols?: (1 | 2)[];
  managementKey?: '3des' | 'aes192';
  /** False makes a card that takes only the objects which NIST defines. */
  privateObjects?: boolean;
  pin?: string;
  /** Fingers that are enrolled from the start. */
  fingers?: string[];
  serial?: number;
  /** False keeps the serial number out of the USB descriptors, as most YubiKeys do. */
  usbSerial?: boolean;
  traits?: Partial<Traits>;
}

export function checkOptions(options: TokenOptions): void {
  const { storage = 4096, serial = 1, fingers = [], pin, pinProtocols = [2] } = options;
  const within = (value: number, least: number, most: number): boolean =>
    Number.isInteger(value) && value >= least && value <= most;
  const longestPin = options.applications === 'fido2' ? 63 : 8;
  const problems = {
    'storage must be 64 to 65535 bytes': !within(storage, 64, 0xffff),
    'the serial number must be 1 to 4294967295': !within(serial, 1, 0xffffffff),
    'a token without a sensor cannot have fingers enrolled': options.sensor === false && fingers.length > 0,
    [`a sensor holds at most ${maxTemplates} fingers`]: fingers.length > maxTemplates,
    '"none" means that nobody touches the sensor, so it cannot be enrolled': fingers.includes('none'),
    [`the PIN must be 6 to ${longestPin} bytes`]: pin !== undefined && !within(Buffer.byteLength(pin), 6, longestPin),
    'the PIN protocols are 1 and 2': pinProtocols.length === 0 || pinProtocols.some((n) => !within(n, 1, 2)),
  };
  for (const [message, found] of Object.entries(problems)) if (found) throw new RangeError(message);
  for (const [name, value] of Object.entries(options.traits ?? {})) {
    const problem = traitProblem(name, value);
    if (problem) throw new RangeError(problem);
  }
}
