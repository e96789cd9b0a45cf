import { unpacked } from '../../machine/packages.js';

export default {
  bare: true,
  drives: true,
  kernels: ['6.1', 'newest'],
  minutes: 5,
  extended: true,
  extras: async () => ({
    packages: await unpacked('cryptsetup-bin', 'lvm2', 'exfat-fuse', 'exfatprogs', 'ntfs-3g', 'udisks2', 'mtp-tools'),
  }),
};
