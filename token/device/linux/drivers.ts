/** What libccid calls each model of reader. pcscd starts a reader's name with that, and not with the device's own. */
import { readFileSync } from 'node:fs';

const DRIVER_LIST = '/usr/lib/pcsc/drivers/ifd-ccid.bundle/Contents/Info.plist';

/** By the vendor's and the product's id, as `1050:0407`. The file has three lists of one length. */
export function parseDriverList(plist: string): Map<string, string> {
  const [vendors = [], products = [], names = []] = ['ifdVendorID', 'ifdProductID', 'ifdFriendlyName'].map((key) => {
    const [, after = ''] = plist.split(`<key>${key}</key>`);
    const [list = ''] = after.split('</array>');
    return [...list.matchAll(/<string>([^<]*)</g)].map(([, text = '']) => text.replaceAll('&amp;', '&'));
  });
  const model = (n: number): string => `${vendors[n]}:${products[n]}`.toLowerCase().replaceAll('0x', '');
  // Of two entries for one model, pcscd takes the first.
  return new Map(names.map((name, n) => [model(n), name] as const).reverse());
}

export function driverName(model: string): string | undefined {
  try {
    return parseDriverList(readFileSync(DRIVER_LIST, 'latin1')).get(model);
  } catch {
    return undefined;
  }
}
