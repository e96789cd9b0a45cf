export { faultKinds, type FaultKind } from './faults.js';
export { attestationIntermediates, attestationRoot } from './maker.js';
export { models } from './models.js';
export type { TokenOptions } from './options.js';
export { createState, type TokenState } from './state.js';
export { loadState, saveState } from './state-file.js';
export { SimulatedToken, type SimulationOptions } from './token.js';
export type { Traits } from './traits.js';
export { usbIds } from './usb/descriptors.js';
