export { faultKinds, type FaultKind } from './faults.js';
export { attestationRoot } from './maker.js';
export { createState, type TokenOptions, type TokenState } from './state.js';
export { loadState, saveState } from './state-file.js';
export { SimulatedToken, type SimulationOptions } from './token.js';
export { usbIds } from './usb/descriptors.js';
