import { join } from 'node:path';
import * as language from '../../../policy-schema/index.js';
import { checkout } from '../../machine/host.js';

export const examples = join(checkout, 'policy-schema/examples');
export const bankDocument = () => language.readSiteFile(join(examples, 'bank/site.yaml')).document;

/** The example bank, with some of its keys replaced. */
export const bank = (changes = {}, options = {}) =>
  language.compileSite(language.validateSite({ ...bankDocument(), ...changes }), options);

/** A policy file whose first rule is on line 4. */
export const fileOf = (...rules) =>
  `version: 1\nname: test\nrules:\n${rules.map((rule) => `  - { ${rule} }\n`).join('') || '  []\n'}`;
export const policyOf = (...rules) => language.readPolicy(fileOf(...rules), 'test.yaml');

export function compiled(rules, site = bank(), options = {}) {
  const { document, source } = policyOf(...rules);
  return language.compileRules(document.rules, { site, source, home: '/home/ada', permit: { pid: true }, ...options });
}

export const connect = (address, port = 443, protocol = 'tcp') => ({
  event: 'connect',
  address: language.parseAddress(address),
  port,
  protocol,
});

export function problemsOf(action) {
  try {
    action();
  } catch (error) {
    if (error instanceof language.PolicyError) return error.problems;
    throw error;
  }
  return [];
}
