export type * from './rules.js';
