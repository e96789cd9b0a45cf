// The manual's page shows the checks when all is well. Here the real answers of a controller reach them.
import { copyFileSync, mkdtempSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { checkDomain } from '../../../daemon/setup/domain-checks.js';
import { System } from '../../../daemon/setup/system.js';
import { checkout } from '../../machine/host.js';
import { mintBank } from '../../support/mint.js';
import { sh } from '../../support/process.js';
import { joined } from './domain.js';

t.test("doctor's checks of the domain", async (t) => {
  await joined();
  const bank = await mintBank({ domain: { realm: 'BANK.EXAMPLE' } });
  const folder = mkdtempSync('/tmp/site-');
  writeFileSync(`${folder}/root.pem`, bank.rootPem);
  writeFileSync(`${folder}/site.signed`, bank.signedSite);

  /** Runs pulse-token under `wrapper`, on a site that leaves the controllers to DNS. */
  function checksUnder(...wrapper: string[]) {
    const system = new System();
    const run = system.run.bind(system);
    system.run = (program, ...args) =>
      program === 'env' ? run('env', ...wrapper, ...args.slice(0, -1), folder) : run(program, ...args);
    return checkDomain(system, checkout, bank.site);
  }
  t.match(checksUnder(), { domain: { status: 'ok' }, 'domain-clock': { status: 'ok' } });
  t.match(checksUnder('faketime', '-f', '-20m')['domain-clock'], { status: 'failed', detail: /1[12]\d\d s behind/ });

  copyFileSync('/etc/krb5.keytab', `${folder}/keytab`);
  const entry = 'addent -password -p WORKSTATION$@BANK.EXAMPLE -k 9 -e aes256-cts';
  await sh('ktutil', { input: `${entry}\nan earlier password\nwkt ${folder}/keytab\n` });
  const { domain } = checksUnder(`KRB5_KTNAME=${folder}/keytab`);
  t.match(domain, { status: 'failed', detail: /Preauthentication failed/, fix: /adcli join/ });
});
