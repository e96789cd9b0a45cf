export * from './enforcer.js';
export { KernelError, type KernelErrorCode } from './error.js';
export { checkInstalledKernel, installedKernels } from './installed.js';
export { isPermanent } from './load-failure.js';
export { type Credentials, peerCredentials, sendDatagram } from './native.js';
export { type EnforcerOptions, openEnforcer, unloadEnforcer } from './pulsek.js';
export { checkKernel } from './requirements.js';
