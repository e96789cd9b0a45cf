export default { kernels: ['6.1'], minutes: 35, extended: true };
