export default { kernels: ['6.12', '6.1'], minutes: 2 };
