// Programs that root starts, and that then take a person's uid. The shares have shown cifs.upcall.
import { mkdirSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { run, sh, start, until } from '../../support/guest.js';
import { dc1, INTRANET } from './domain.js';
import { logIn, onWorkstation, runAs } from './workstation.js';

t.test(
  "SSSD's krb5_child checks the password of someone who has no grant, and the server stays closed",
  onWorkstation(async (t) => {
    writeFileSync('/etc/pam.d/by-password', 'auth required pam_sss.so\n');
    t.match(await run('pamtester by-password bob authenticate', { input: 'bob\n', seconds: 60 }), { status: 0 });
    t.match(await runAs('bob', `nc -vz ${dc1.address} 445`), { status: 1, stderr: /not permitted/ });
  }),
);

t.test(
  'rpc.gssd opens an NFS mount to a person whose own programs cannot reach the server',
  onWorkstation(async (t) => {
    mkdirSync('/mnt/nfs');
    await sh(`mkdir /export && mount -t tmpfs -o mode=777 none /export && echo ledger >/export/ledger
      modprobe -a nfsd rpcsec_gss_krb5 && systemctl start rpc-gssd`);
    // The server shares this kernel. Squashing keeps its threads from taking a governed uid.
    const server = start([
      ...[...INTRANET, 'unshare', '--mount', 'sh', '-ec'],
      `mount -t nfsd nfsd /proc/fs/nfsd; mount --bind /lab/domain/nfs.keytab /etc/krb5.keytab
      exportfs -o rw,fsid=0,insecure,no_subtree_check,all_squash,sec=krb5 10.20.0.0/16:/export
      rpc.mountd -N 3 </dev/null >/dev/null 2>&1; rpc.nfsd -N 3 -G 10 -L 10 2
      echo serving; exec rpc.svcgssd -f -p nfs/${dc1.host}@BANK.EXAMPLE`,
    ]);
    t.teardown(() => run('umount --lazy /mnt/nfs').then(() => server.child.kill()));
    await server.expect(/serving/);
    await until(
      'the mount',
      async () => (await sh(`mount -t nfs4 -o sec=krb5,retry=0 ${dc1.host}:/ /mnt/nfs`, { seconds: 45 }), true),
      40,
    );

    await logIn(t, 'alice');
    t.match(await runAs('alice', 'cat /mnt/nfs/ledger'), { status: 0, stdout: 'ledger' });
    t.match(await runAs('olivia', 'cat /mnt/nfs/ledger'), { status: 1 }, 'it does take a ticket');
    t.match(await runAs('alice', `nc -vz ${dc1.address} 2049`), { status: 1, stderr: /not permitted/ });
    t.match(await runAs('olivia', `nc -vz ${dc1.address} 2049`), { status: 0 });
    t.match(await runAs('alice', '/usr/sbin/rpc.gssd -h'), { status: 126 }, 'nor can she start the helper');
    t.match(await runAs('olivia', '/usr/sbin/rpc.gssd -h'), { stderr: /usage/ });
  }),
);
