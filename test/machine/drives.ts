// Removable drives for a guest: two USB sticks, a phone and an SD card. Each is blank, and lasts for one run.
import { mkdirSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const DRIVE_BYTES = 64 << 20;

/** QEMU's options. A guest with a phone cannot be saved, so it boots for each run. */
export function driveOptions(scratch: string) {
  const quoted = (path: string) => path.replaceAll(',', ',,');
  const medium = (id: string) => {
    const path = join(scratch, `${id}.img`);
    writeFileSync(path, '');
    truncateSync(path, DRIVE_BYTES);
    return ['-drive', `if=none,id=${id},format=raw,cache=unsafe,file=${quoted(path)}`];
  };
  const photos = join(scratch, 'phone');
  mkdirSync(photos);
  writeFileSync(join(photos, 'holiday.txt'), 'A photo.\n');
  const devices = [
    'qemu-xhci',
    'usb-storage,drive=issued,serial=ISSUED-0001,removable=on',
    // Many USB disks do not say that they are removable.
    'usb-storage,drive=private,serial=PRIVATE-0002,removable=off',
    `usb-mtp,readonly=off,serial=PHONE-0003,rootdir=${quoted(photos)}`,
    'sdhci-pci',
    'sd-card,drive=card',
  ];
  return [...['issued', 'private', 'card'].flatMap(medium), ...devices.flatMap((device) => ['-device', device])];
}
