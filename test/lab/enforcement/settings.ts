// What the kernel suite cannot show without the services and real logins. That suite covers both kernels.
export default { kernels: ['6.12'], minutes: 2 };
