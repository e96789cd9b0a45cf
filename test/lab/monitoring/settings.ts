export default { software: 'office', kernels: ['6.1'], minutes: 2, extended: true };
