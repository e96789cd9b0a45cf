export default { kernels: ['6.12'], minutes: 6, extended: true };
