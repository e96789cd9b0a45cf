import t from 'tap';
import {
  checkPolicy,
  compileRules,
  compileSite,
  compileSiteRules,
  readPolicyFile,
  readSiteFile,
} from '../../../policy-schema/index.js';
import { jsonOf, plain, sample, seenAs } from './support.js';

t.test('a site file and a policy with every key mean what they meant, in YAML and in JSON', async (t) => {
  for (const form of ['yaml', 'json']) {
    t.strictSame(plain(readSiteFile(sample(`language/site.${form}`)).document), jsonOf('language/site.json'), form);
    t.strictSame(plain(readPolicyFile(sample(`language/policy.${form}`)).document), jsonOf('language/policy.json'));
  }
  const site = compileSite(readSiteFile(sample('language/site.yaml')).document);
  const policy = readPolicyFile(sample('language/policy.yaml'));
  const home = '/home/teller';
  const rules = compileRules(policy.document.rules, { site, source: 'policy', home });
  const compiled = jsonOf('language/compiled.json');
  t.strictSame(seenAs(compiled, plain({ terrain: site.terrain, ...compileSiteRules(site, home), rules })), compiled);
  t.strictSame(checkPolicy(policy, site).failures, []);
});
