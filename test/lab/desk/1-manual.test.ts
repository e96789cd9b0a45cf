import { appendFileSync, cpSync, readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { attestationRoot, createState, type TokenOptions } from '../../../firmware-sim/index.js';
import { keyId, verifyRequest } from '../../../policy-schema/index.js';
import { testPage } from '../../support/docs.js';
import { sh } from '../../support/guest.js';
import { desk, env, passphrase, pin } from './support.js';

const tokens: Record<string, TokenOptions> = {
  officer: { applications: 'both' },
  teller: { applications: 'fido2', storage: 1024 },
  contractor: { applications: 'piv', fingers: ['contractor'] },
};

t.test('docs/officers.md', async (t) => {
  cpSync('/lab/src/policy-schema/examples/bank', desk, { recursive: true });
  appendFileSync(`${desk}/site.yaml`, `tokens: { makers: { simulator: ${JSON.stringify(attestationRoot)} } }\n`);

  async function before({ command }, shell) {
    const user = /^pulse-token enrol (\w+)/.exec(command)?.[1];
    if (user) {
      writeFileSync(`${desk}/${user}.sim`, JSON.stringify(createState(tokens[user])));
      // One touch shows the maker, and three enrol the first finger.
      const fingers = command.includes('--fingers 2') ? `${`${user},`.repeat(4)}thumb` : user;
      await sh(['pulse-sim', 'plug', `${desk}/${user}.sim`, '--finger', fingers]);
    }
    const heard = () => keyId(verifyRequest(readFileSync(`${desk}/contractor.request`)).key);
    const typed = /found|--root/.test(command) ? passphrase : pin;
    return shell.with(-1, `${shell.at(-1).replace(/(?<=--key-id )\S+/, heard)} <<< '${typed}'`);
  }
  await testPage(t, 'docs/officers.md', { cwd: desk, env, before });
});
