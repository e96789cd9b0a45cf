// The example bank at a desk: its roles alone, or a branch at work.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { readPolicyFile } from '../../policy-schema/index.js';
import * as desk from '../../token/desk/index.js';
import { addStaff } from '../../token/desk/people/index.js';
import { example } from './desk-rig.js';
import { DAY, now, plainSigner } from './mint.js';
import { FINGER, type PracticeTokens } from './practice.js';
import { pin } from './token-rig.js';

export function copyRoles(folder: string) {
  for (const name of ['ceiling', 'contractor', 'manager', 'officer', 'teller'])
    cpSync(example(name), join(folder, 'roles', `${name}.yaml`));
}

/** Runs an operation with every question answered and every sensor touched. */
export async function unattended<T>(
  folder: string,
  practice: PracticeTokens,
  operation: (session: desk.DeskSession) => Promise<T>,
) {
  const ui = {
    signal: new AbortController().signal,
    note() {},
    report() {},
    askSecret: async () => pin,
    confirm: async () => true,
  };
  const session = new desk.DeskSession(ui, { folder, workstation: folder, startTokens: () => practice.source });
  for (const { sim } of practice.all) sim.setFingers(FINGER);
  try {
    return await operation(session);
  } finally {
    for (const { sim } of practice.all) sim.setFingers();
    await session.close();
  }
}

/** Accounts whose tokens are elsewhere, each with a role and the days that it has left. */
const ABSENT = [
  ['teller-02', 'teller', 3],
  ['teller-03', 'teller', 9],
  ['contractor-lifts', 'contractor', 12],
  ['teller-04', 'teller', 41],
  ['manager-loans', 'manager', 58],
  ['teller-05', 'teller', 66],
  ['manager-branch', 'manager', 80],
  ['contractor-audit', 'contractor', 25],
] as const;

/** The tokens of the root, two officers and a teller are left plugged in. Every PIN is `pin`. */
export async function staffedBank(folder: string, practice: PracticeTokens, { site = {}, absent = true } = {}) {
  const perform = <T>(operation: (session: desk.DeskSession) => Promise<T>) => unattended(folder, practice, operation);
  async function enrolled(user: string) {
    const sim = practice.add();
    await perform((session) => desk.enrol(session, user));
    return sim;
  }
  const role = (name: string) => readPolicyFile(example(name));
  const byRoot = { signer: { asRoot: true } };

  copyRoles(folder);
  const root = practice.add();
  await perform((session) =>
    desk.foundOrganisation(session, { document: { ...practice.site, ...site }, name: 'site' }, { token: {} }),
  );
  const [officer, second, teller] = [await enrolled('officer'), await enrolled('second'), await enrolled('teller')];
  await perform(async (session) => {
    for (const user of ['officer', 'second']) {
      const limits = { users: ['*'], ceiling: role('ceiling'), deputies: true };
      await desk.appointOfficer(session, await desk.recipientByToken(session, user), limits, byRoot);
    }
  });
  await perform(async (session) => {
    const issue = (recipient: desk.Recipient, name: string, validity?: desk.ValidityOptions) => {
      const signer = {
        token: 'officer',
        secondToken: name === 'manager' || 'dual-control' in site ? 'second' : undefined,
      };
      return desk.issuePolicy(session, recipient, desk.testPolicy(session, role(name)), { signer, validity });
    };
    await issue(await desk.recipientByToken(session, 'teller'), 'teller');
    for (const [user, name, days] of absent ? ABSENT : []) {
      await issue({ user, key: plainSigner().key }, name, {
        from: now() - (90 - days) * DAY,
        until: now() + days * DAY - 60,
      });
    }
    if (absent) addStaff(session.desk, [{ user: 'teller-06', role: 'teller' }]);
  });
  return { root, officer, second, teller };
}
