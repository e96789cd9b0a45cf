/** Reading and writing the files that people hand to `pulse-token`, at the desk and at a workstation. */
export { takeAll } from './batch.js';
export * from './io.js';
