import t from 'tap';
import { readPolicyFile, readSiteFile } from '../../../policy-schema/index.js';
import { hosts, login } from '../../support/guest.js';
import { scene } from './pulsek.js';

const EXAMPLE = '/lab/src/policy-schema/examples/strict';

t.test('under the strict example, a login gives a usable shell', async (t) => {
  const { govern } = await scene(t);
  govern('teller', {
    site: readSiteFile(`${EXAMPLE}/site.yaml`).document,
    token: readPolicyFile(`${EXAMPLE}/clerk.yaml`).document.rules,
  });
  const work = `set -e; cd; id -un; mkdir work; cd work; cp /srv/finance/public/rates.txt .; cat <(ls) >/dev/null; ls | wc -l
    ps -o comm= $$; curl -sS http://${hosts.intranet}/; cp /usr/bin/true .; set +e; ./true; cat /var/log/wtmp; ls /opt`;
  const { stdout, stderr } = await login('teller', ['bash', '--login', '-c', `${work}; true`]);
  t.equal(stdout, 'teller\n1\nbash\nHello from the intranet\n');
  t.strictSame(
    stderr.match(/\S+(?=: Permission denied)/g),
    ['./true', '/var/log/wtmp', "'/opt'"],
    'and only what no rule allows is refused',
  );
});
