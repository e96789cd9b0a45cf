export default { kernels: ['6.1'], minutes: 3, extended: true };
