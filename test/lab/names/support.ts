// DNS servers that log each query: the bank's, and one on the internet.
import { readFileSync, writeFileSync } from 'node:fs';
import { hosts, run, sh, until } from '../../support/guest.js';

const LOG = '/run/lab/queries';
export const SITE = {
  resources: { 'hr-server': { addresses: [hosts.hr] } },
  always: [{ allow: ['connect'], to: [hosts.dns, hosts.intranet6, '127.0.0.53'], ports: [53] }],
  dns: { internal: ['bank.example'] },
};
export const TELLER = [{ allow: ['connect'], to: ['intranet', '*.rates.example'] }];

/** Replaces the names that the test itself has added. */
export async function publish(lines: string) {
  writeFileSync('/run/lab/hosts/names', `${lines}\n`);
  await sh('systemctl kill --signal HUP dns-intranet dns-internet');
}

export async function startServers() {
  await sh('systemctl stop lab-dns');
  const listening = { intranet: [hosts.dns, hosts.intranet6], internet: [hosts.internet] };
  for (const [namespace, addresses] of Object.entries(listening)) {
    await sh(`systemd-run --quiet --unit dns-${namespace} --property NetworkNamespacePath=/run/netns/${namespace} \
      dnsmasq --keep-in-foreground --no-resolv --no-hosts --addn-hosts=/run/lab/hosts --local=/#/ --pid-file= --user=root \
      --bind-interfaces --listen-address=${addresses} --log-queries --log-facility=${LOG} \
      --cname=api.rates.example,edge.cdn.example --host-record=lasting.bank.example,${hosts.printer},3600`);
  }
  await until('the servers', async () => (await run('getent hosts hr.bank.example')).status === 0);
  await publish(`${hosts.internet} edge.cdn.example`);
}

/** Whether a query for the name has reached either server. */
export const hasLeft = (name: string) => readFileSync(LOG, 'utf8').includes(` ${name} from `);
