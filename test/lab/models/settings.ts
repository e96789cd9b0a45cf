export default { kernels: ['6.1'], minutes: 20, extended: true };
