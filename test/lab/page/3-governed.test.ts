// An officer who is governed at the workstation on which they open the page.
import { readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { sendControl } from '../../../firmware-sim/cli/control.js';
import { example } from '../../support/desk-rig.js';
import { login, plug, sh, tokenOf } from '../../support/guest.js';

const OPEN = `pulse-token desk --no-open >/tmp/link & until [ -s /tmp/link ] || ! kill -0 $!; do sleep 1; done; curl -sS "$(cut -d'#' -f1 /tmp/link)"; kill $!`;

t.test('their policy must let them listen on loopback', async (t) => {
  if (!(await sendControl(tokenOf('officer'), {}))) await plug('officer');
  t.match((await login('officer', 'pulse-token desk --no-open')).stderr, /your policy needs .*allow: listen/);
  const listening = readFileSync(example('officer'), 'utf8').replace(
    'rules:\n',
    'rules:\n  - { allow: listen, from: loopback }\n',
  );
  writeFileSync('/tmp/officer.yaml', listening);
  await sh(
    'pulse-token policy provision officer /tmp/officer.yaml --root --desk /lab/desk --passphrase-file /lab/secrets/passphrase',
  );
  t.match((await login('officer', OPEN)).stdout, /PULSE desk/);
});
