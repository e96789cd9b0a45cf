// The domain bank.example, whose two controllers run in the intranet, and the workstation's join.
import { copyFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { run, sh, start, until } from '../../support/process.js';
import { blockWith } from './desk-files.js';

export const INTRANET = ['nsenter', '--net=/run/netns/intranet'];
export const SUFFIX = 'dc=bank,dc=example';

/** Makes `work` happen once, whichever of the suite's files asks first. */
export function once<T>(work: (...args) => Promise<T>) {
  let result: Promise<T>;
  return (...args) => (result ??= work(...args));
}

const accepts = (host: string, port: number) =>
  new Promise((resolve) => {
    const socket = connect(port, host, () => resolve(socket.destroy())).on('error', () => resolve(false));
  });

function controller(name: string, address: string) {
  const host = `${name}.bank.example`;
  const url = `ldap://${host}`;
  const onLink = (verb) => sh([...INTRANET, 'ip', 'address', verb, `${address}/16`, 'dev', 'eth0']);
  let samba: ReturnType<typeof start>;
  return {
    host,
    url,
    address,
    databases: `/lab/domain/${name}/var/lib/samba`,
    connect: () => onLink('replace'),
    /** It falls silent, and closes no connection. */
    disconnect: () => onLink('delete'),
    async start() {
      await onLink('replace');
      const alone = ['unshare', '--pid', '--kill-child', '--mount-proc'];
      samba = start([...INTRANET, ...alone, '/lab/domain/controller', name, 'samba', '--foreground']);
      for (const port of [53, 88, 389, 445]) await until(`port ${port} of ${name}`, () => accepts(address, port), 300);
    },
    async stop() {
      samba?.child.kill('SIGKILL');
      await samba?.result;
    },
  };
}

export const dc1 = controller('dc1', '10.20.0.11');
export const dc2 = controller('dc2', '10.20.0.12');

/** The environment in which a command has this person's ticket. Each password is the user's name. */
export async function ticketOf(user: string) {
  const env = { KRB5CCNAME: `FILE:/root/${user}.ticket` };
  await sh(['kinit', user], { input: `${user.toLowerCase()}\n`, env });
  return env;
}

const administrator = once(() => ticketOf('Administrator'));

/** Changes the directory as its administrator. */
export async function modify(ldif: string, at = dc1) {
  await sh(['ldapmodify', '-Q', '-N', '-H', at.url], { input: ldif, env: await administrator() });
}

export async function search(filter: string, at = dc1, base = SUFFIX) {
  const command = ['ldapsearch', '-Q', '-N', '-LLL', '-o', 'ldif-wrap=no', '-H', at.url, '-b', base, filter, 'dn'];
  const found = await sh(command, { env: await administrator() });
  return found.match(/^dn: .*/gm) ?? [];
}

/** Changes one attribute of a user or a group, and waits until both controllers have the change. */
export async function change(name: string, verb: 'add' | 'replace', attribute: string, value: string) {
  await modify(
    `dn: cn=${name},cn=Users,${SUFFIX}\nchangetype: modify\n${verb}: ${attribute}\n${attribute}: ${value}\n`,
  );
  await replicated(`(&(cn=${name})(${attribute}=${value}))`);
}

/** Changes are made at dc1. Each search costs the emulated controllers a second, so they are given time in between. */
export const replicated = (filter: string) =>
  until(`dc2 to have ${filter}`, async () => (await search(filter, dc2)).length > 0 || sleep(3000));

export const joined = once(async () => {
  await sh(`tar -xf /lab/job/domain/domain.tar --xattrs --xattrs-include='*' --acls --numeric-owner -C /`);
  await Promise.all([dc1.start(), dc2.start()]);

  writeFileSync(
    '/etc/resolv.conf',
    `nameserver ${dc1.address}\nnameserver ${dc2.address}\noptions timeout:2 attempts:1\n`,
  );
  writeFileSync('/etc/hosts', '127.0.0.1 localhost\n::1 localhost\n10.20.0.2 workstation.bank.example workstation\n');
  writeFileSync('/etc/krb5.conf', blockWith('[libdefaults]'));
  copyFileSync('/lab/domain/authority/ca.pem', '/etc/ssl/certs/bank-ca.pem');
  await sh(['adcli', 'join', '--stdin-password', '--domain-controller', dc1.host, 'bank.example'], {
    input: 'administrator',
  });
  await replicated('(sAMAccountName=WORKSTATION$)');
});

t.teardown(async () => {
  await run('umount --all --lazy --types cifs,nfs4');
  await Promise.all([dc1.stop(), dc2.stop()]);
});
