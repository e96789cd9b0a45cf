// The bank's office: its servers and documents, and what each role may and may not do with them.
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { asUser, hosts, sh, stayLoggedIn } from '../../support/guest.js';

export const WEB_PORT = 8080;

/** Each role's host and folder, and their forbidden twins with the reasons that `why` gives. */
export const ROLES = {
  teller: {
    host: hosts.intranet,
    forbiddenHost: hosts.internet,
    hostReason: /no rule of the policy teller allowed it/,
    readable: '/srv/finance/public',
    writable: '/home/teller',
    unreadable: '/srv/hr',
    unwritable: '/srv/finance/public',
  },
  manager: {
    host: hosts.hr,
    forbiddenHost: hosts.internet,
    hostReason: /no rule of the policy manager allowed it/,
    readable: '/srv/finance',
    writable: '/srv/finance',
    unwritable: '/srv/hr',
  },
  contractor: {
    host: hosts.internet,
    forbiddenHost: hosts.intranet,
    hostReason: /no rule of the policy contractor allowed it/,
    readable: '/srv/www',
    writable: '/home/contractor',
    unreadable: '/srv/finance/public',
    unwritable: '/srv/hr',
  },
};
export const IN_A_RESOURCE = /that is in the resource (hr|finance)-share/;

const SSHD = `ListenAddress 0.0.0.0
UsePAM no
PidFile none
KexAlgorithms curve25519-sha256
`;
const REPORT_PDF = `%PDF-1.4
1 0 obj <</Type/Catalog/Pages 2 0 R>> endobj
2 0 obj <</Type/Pages/Kids[3 0 R]/Count 1>> endobj
3 0 obj <</Type/Page/Parent 2 0 R/MediaBox[0 0 200 50]>> endobj
4 0 obj <</Title(Quarterly report)>> endobj
trailer <</Root 1 0 R/Info 4 0 R>>
%%EOF
`;

async function furnish() {
  mkdirSync('/srv/www', { recursive: true });
  for (const folder of ['/srv/www', '/srv/finance', '/srv/finance/public', '/srv/hr']) {
    writeFileSync(`${folder}/memo.txt`, 'A memo\n');
    writeFileSync(`${folder}/report.pdf`, REPORT_PDF);
  }
  writeFileSync('/srv/www/index.html', '<p>A page</p><script>new Image().src = "/script-ran"</script>');
  writeFileSync('/etc/ssh/lab_config', SSHD);
  await sh(`set -e; chmod -R a+rwX /srv/{www,finance,hr}; mkdir -p /run/sshd; ssh-keygen -q -t ed25519 -N '' -f /tmp/key
    install -D -o visitor /tmp/key.pub /home/visitor/.ssh/authorized_keys
    for user in ${Object.keys(ROLES).join(' ')}; do
      install -d -o $user /home/$user/.ssh; install -m 600 -o $user /tmp/key /home/$user/.ssh/id_ed25519
    done
    printf 'StrictHostKeyChecking accept-new\nUser visitor\n' >/etc/ssh/ssh_config.d/lab.conf`);
  const commit = 'git -c user.name=Visitor -c user.email=visitor@bank.example commit -qm Memo';
  const repository = `cd /srv/www && git init -q work && cd work && cp ../memo.txt . && git add . && ${commit}`;
  await sh(asUser('visitor', `${repository} && git update-server-info`));
  for (const network of ['intranet', 'internet']) {
    await sh(`ip netns exec ${network} /usr/sbin/sshd -f /etc/ssh/lab_config`);
    const web = `busybox httpd -f -vv -p ${WEB_PORT} -h /srv/www 2>>/run/lab/web`;
    await sh(['systemd-run', '--quiet', 'ip', 'netns', 'exec', network, 'sh', '-c', web]);
  }
}

/** Logs the user in until the test ends. Commands that the test starts then find that session's bus. */
export async function atWork(t, user: string) {
  if (!existsSync('/srv/www')) await furnish();
  await stayLoggedIn(t, user);
  const runtime = `/run/user/${await sh(['id', '-u', user])}`;
  Object.assign(process.env, { XDG_RUNTIME_DIR: runtime, DBUS_SESSION_BUS_ADDRESS: `unix:path=${runtime}/bus` });
}

/** `ARGS=teller` runs one role alone. */
export const roles = Object.entries(ROLES).filter(([user]) => (process.env.LAB_ARGS || user).includes(user));
