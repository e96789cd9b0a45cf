export default { kernels: ['6.1'], minutes: 7, extended: true };
