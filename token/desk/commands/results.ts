import { keyId, type SignedPolicy, type Wallet } from '../../../policy-schema/index.js';
import type { Revocation } from '../revoke.js';
import type { Sitting } from '../sitting.js';
import { policyRows, summarisePolicy, summariseWallet, walletRows } from '../summaries.js';
import type { Result } from './frame.js';

export function walletResult(sitting: Sitting, wallet: Wallet): Result {
  const json = summariseWallet(wallet, sitting.anyTrust());
  return { json, rows: walletRows(json) };
}

export function policyResult(policy: SignedPolicy): Result {
  const json = summarisePolicy(policy);
  return { json, rows: [['Holder', json.user], ...policyRows(json)] };
}

export function revocationResult({ terminal }: Sitting, { list, file }: Revocation): Result {
  terminal.say('Now give workstations this list, with `pulse-token fleet publish` or `pulse-token trust install`:');
  const { serial, tokens, policies, officers } = list;
  return { json: { file, serial, tokens, policies, officers }, rows: [[file]] };
}

export function deskResult({ desk }: Sitting): Result {
  const { root, site } = desk.trust;
  const [rootFile, siteFile] = [desk.path('root.pem'), desk.path('site.signed')];
  return {
    json: { organisation: site.organisation, serial: site.serial, rootKeyId: keyId(root), rootFile, siteFile },
    rows: [
      ['Organisation', site.organisation],
      ['Root', `${rootFile}, key id ${keyId(root)}`],
      ['Site file', `${siteFile}, serial ${site.serial}`],
    ],
  };
}
