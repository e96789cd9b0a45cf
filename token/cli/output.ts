/** What commands print. */
import { counted } from '../../common/index.js';
import {
  currentRoot,
  keyId,
  type RevocationList,
  rootId,
  type SignedPolicy,
  type Wallet,
} from '../../policy-schema/index.js';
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

const DISTRIBUTE = 'with `pulse-token fleet publish` or `pulse-token trust install`';

/** Also copies the list to the file `out`, if one is given. */
export function revocationOutput({ desk, ui }: DeskSession, list: RevocationList, out?: string): CommandOutput {
  if (out) writePublic(out, list.bytes);
  ui.note(`Now give workstations this list, ${DISTRIBUTE}:`);
  const { serial, tokens, policies, officers } = list;
  const file = out ?? desk.pathOfList(list);
  return { json: { file, serial, tokens, policies, officers }, rows: [[file]] };
}

/** For a file that workstations need, from a command whose output is something else. */
export function askToDistribute({ ui }: DeskSession, file: string): void {
  ui.note(`Give workstations ${file}, ${DISTRIBUTE}.`);
}

export function deskOutput(desk: Desk): CommandOutput {
  const { root, site, handovers = [] } = desk.trust;
  const [rootFile, siteFile] = [desk.path('root.pem'), desk.path('site.signed')];
  const { keys, threshold } = currentRoot(desk.trust);
  const current = { id: rootId(desk.trust), handovers: handovers.length, threshold, keyIds: keys.map(keyId) };
  const pinned = `${rootFile}, key id ${keyId(root)}`;
  const rotated = [
    ['Founding key', pinned],
    ['Root', `${current.id}, after ${counted(handovers.length, 'handover')}`],
    ['  Signs with', `${threshold} of ${counted(keys.length, 'key')}`],
    ...current.keyIds.map((id) => ['  Key id', id]),
  ];
  const { organisation, serial } = site;
  return {
    json: { organisation, serial, rootKeyId: keyId(root), rootFile, siteFile, root: current },
    rows: [
      ['Organisation', organisation],
      ...(handovers.length > 0 ? rotated : [['Root', pinned]]),
      ['Site file', `${siteFile}, serial ${serial}`],
    ],
  };
}
