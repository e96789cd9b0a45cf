// What the kernel suite cannot show without the services and real logins. That suite covers every kernel.
export default { kernels: ['newest'], minutes: 2 };
