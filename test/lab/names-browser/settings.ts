export default { bare: true, software: 'office', kernels: ['6.1'], minutes: 4, extended: true };
