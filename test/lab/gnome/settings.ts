export default { kernels: ['6.1'], software: 'gnome', cpus: 2, minutes: 16, extended: true };
