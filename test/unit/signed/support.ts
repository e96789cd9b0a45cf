import { join } from 'node:path';
import { readPolicyFile, readSiteFile, TrustError } from '../../../policy-schema/index.js';
import { checkout } from '../../machine/host.js';

const example = (name) => join(checkout, 'policy-schema/examples/bank', `${name}.yaml`);

export const exampleSite = () => readSiteFile(example('site')).document;

/** As it is signed: without its tests. */
export const examplePolicy = (name) => ({ ...readPolicyFile(example(name)).document, tests: undefined });

export const policyOf = (...rules) => ({ version: 1, name: 'test', rules });

/** `ok`, or the code of the refusal. Anything but a `TrustError` fails the test. */
export function outcome(verify) {
  try {
    verify();
    return 'ok';
  } catch (error) {
    if (error instanceof TrustError) return error.code;
    throw error;
  }
}
