export default { software: 'office', kernels: ['6.1'], minutes: 5, extended: true };
