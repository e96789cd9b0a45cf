import { unpacked } from '../../machine/packages.js';

export default {
  bare: true,
  kernels: ['6.1', 'newest'],
  minutes: 5,
  extended: true,
  extras: async () => ({
    packages: await unpacked('systemd-resolved', 'libnss-resolve', 'nscd', 'bind9-dnsutils', 'musl-tools'),
  }),
};
