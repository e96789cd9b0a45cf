export default { kernels: ['6.1'], minutes: 4, extended: true };
