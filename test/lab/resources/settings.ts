export default { bare: true, kernels: ['6.1'], minutes: 3 };
