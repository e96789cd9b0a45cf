export default { kernels: ['6.1'], minutes: 6, extended: true };
