export default { bare: true, kernels: ['6.12', '6.1'], minutes: 1 };
