export default { software: 'office', kernels: ['6.1'], minutes: 25, extended: true };
