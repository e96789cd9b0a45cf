export default {
  bare: true,
  kernels: ['6.1'],
  minutes: 1,
  append: 'lsm=lockdown,capability,yama,apparmor',
  extended: true,
};
