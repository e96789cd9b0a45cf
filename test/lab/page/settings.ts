export default { software: 'office', kernels: ['6.1'], minutes: 9, extended: true };
