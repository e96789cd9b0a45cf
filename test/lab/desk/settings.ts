// Bare, because a desk must work with no daemon.
export default { bare: true, kernels: ['6.1'], minutes: 3, extended: true };
