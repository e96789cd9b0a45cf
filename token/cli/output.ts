/** What commands print. */
import { keyId, type RevocationList, type SignedPolicy, type Wallet } from '../../policy-schema/index.js';
import { type Desk, type DeskSession, summarisePolicy, summariseWallet } from '../desk/index.js';
import { writePublic } from '../files/index.js';
import { policyRows, walletRows } from './rows.js';

export interface CommandOutput {
  readonly json: unknown;
  /** The same for a person: rows of cells, which are put in columns. */
  readonly rows: readonly (readonly string[])[];
  /** The command prints its output, but exits with status 1. */
  readonly failed?: boolean;
}

export function walletOutput(desk: Desk, wallet: Wallet): CommandOutput {
  const json = summariseWallet(wallet, desk.anyTrust());
  return { json, rows: walletRows(json) };
}

export function policyOutput(policy: SignedPolicy): CommandOutput {
  const json = summarisePolicy(policy);
  return { json, rows: [['Holder', json.user], ...policyRows(json)] };
}

/** Also copies the list to the file `out`, if one is given. */
export function revocationOutput({ desk, ui }: DeskSession, list: RevocationList, out?: string): CommandOutput {
  if (out) writePublic(out, list.bytes);
  ui.note('Now give workstations this list, with `pulse-token fleet publish` or `pulse-token trust install`:');
  const { serial, tokens, policies, officers } = list;
  const file = out ?? desk.pathOfList(list);
  return { json: { file, serial, tokens, policies, officers }, rows: [[file]] };
}

export function deskOutput(desk: Desk): CommandOutput {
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
