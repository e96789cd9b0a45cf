export default { kernels: ['6.12'], minutes: 4, extended: true };
