// Directory servers on loopback: Debian's slapd, and a static web server. Each has a certificate of its own making.
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { createServer as createHttpsServer } from 'node:https';
import { connect, createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { sh, start, until } from './process.js';

export const suffix = 'dc=bank,dc=example';
export const base = `ou=pulse,${suffix}`;
export const account = { dn: `cn=desk,${suffix}`, password: 'the password of the desk' };

interface Owner {
  teardown(undo: () => unknown): void;
}

const schema = new URL('../../../token/fleet/pulse.ldif', import.meta.url);

/** A folder with a key and a certificate for 127.0.0.1 and directory.test, which is its own authority. */
export async function premises(owner: Owner) {
  const folder = mkdtempSync(join(tmpdir(), 'pulse-directory-'));
  owner.teardown(() => rmSync(folder, { recursive: true, force: true }));
  await sh(
    'openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out ca.pem -days 3650 ' +
      '-subj /CN=directory -addext subjectAltName=IP:127.0.0.1,DNS:directory.test',
    { cwd: folder },
  );
  return { folder, ca: readFileSync(join(folder, 'ca.pem'), 'utf8') };
}

const portsGiven = new Set<number>();

/** slapd cannot be told to choose. These lie below the range that the kernel hands out, so they stay free. */
async function freePort() {
  const port = randomInt(10_000, 32_000);
  const server = createServer().listen(port, '127.0.0.1');
  const bound = await once(server, 'listening').catch(() => undefined);
  await new Promise((resolve) => server.close(resolve));
  if (!bound || portsGiven.has(port)) return freePort();
  portsGiven.add(port);
  return port;
}

export interface SlapdOptions {
  /** Makes it a read-only replica of that server. */
  provider?: { url: string };
  /** As olcSizeLimit takes it. */
  sizeLimit?: string;
  tls?: boolean;
  schema?: boolean;
  /** An operational attribute that nobody may read. */
  hidden?: string;
}

function configuration(home: string, folder: string, options: SlapdOptions) {
  const { provider, sizeLimit = '500', tls = true } = options;
  const follow = `olcSyncrepl: rid=1 provider=${provider?.url} type=refreshAndPersist retry="1 +" searchbase="${suffix}"
  binddn="${account.dn}" credentials="${account.password}" bindmethod=simple tls_cacert=${folder}/ca.pem tls_reqcert=allow
olcUpdateRef: ${provider?.url}`;
  const keys = `olcTLSCertificateFile: ${folder}/ca.pem\nolcTLSCertificateKeyFile: ${folder}/key.pem\n`;
  return `dn: cn=config
objectClass: olcGlobal
cn: config
olcThreads: 4
${tls ? keys : ''}
dn: cn=module,cn=config
objectClass: olcModuleList
olcModulePath: /usr/lib/ldap
olcModuleLoad: back_mdb
olcModuleLoad: syncprov

dn: cn=schema,cn=config
objectClass: olcSchemaConfig
cn: schema

${['core', 'cosine', 'nis'].map((name) => `include: file:///etc/ldap/schema/${name}.ldif`).join('\n\n')}
${options.schema === false ? '' : `\ninclude: ${schema}\n`}
dn: olcDatabase=mdb,cn=config
objectClass: olcMdbConfig
olcDatabase: mdb
olcSuffix: ${suffix}
olcRootDN: ${account.dn}
olcRootPW: ${account.password}
olcDbDirectory: ${home}/data
olcDbMaxSize: 268435456
olcDbNoSync: TRUE
olcDbIndex: objectClass,cn,entryCSN,entryUUID eq
olcSizeLimit: ${sizeLimit}
${options.hidden ? `olcAccess: to attrs=${options.hidden} by * none\n` : ''}olcAccess: to * by * read
${provider ? follow : '\ndn: olcOverlay=syncprov,olcDatabase={1}mdb,cn=config\nobjectClass: olcSyncProvConfig'}
`;
}

/** `url` is for TLS from the first byte and `plainUrl` for StartTLS. */
export async function startSlapd(owner: Owner, { folder }: { folder: string }, options: SlapdOptions = {}) {
  const home = mkdtempSync(join(folder, 'slapd-'));
  for (const name of ['config', 'data']) mkdirSync(join(home, name));
  // AppArmor confines /usr/sbin/slapd to the system's own folders, and this one runs in a scratch folder.
  const slapd = join(home, 'slapd');
  copyFileSync('/usr/sbin/slapd', slapd);
  const load = (database: number, input: string) =>
    sh([slapd, '-T', 'add', '-F', `${home}/config`, '-n', `${database}`], { input });
  await load(0, configuration(home, folder, options));
  if (!options.provider)
    await load(1, `dn: ${suffix}\nobjectClass: dcObject\nobjectClass: organization\no: bank\ndc: bank\n`);

  const port = await freePort();
  const [plainUrl, url] = [`ldap://127.0.0.1:${port}`, `ldaps://127.0.0.1:${await freePort()}`];
  let running: ReturnType<typeof start> | undefined;
  const server = {
    url,
    plainUrl,
    get pid() {
      return running.child.pid;
    },
    async start() {
      running = start([
        slapd,
        '-d',
        'none',
        '-F',
        `${home}/config`,
        '-h',
        options.tls === false ? plainUrl : `${url} ${plainUrl}`,
      ]);
      await running.expect(/slapd starting/);
      await until('slapd to listen', async () => (await once(connect(port, '127.0.0.1').end(), 'connect'), true));
    },
    async stop() {
      running.child.kill('SIGKILL');
      await running.result;
    },
    freeze: () => running.child.kill('SIGSTOP'),
    thaw: () => running.child.kill('SIGCONT'),
  };
  owner.teardown(server.stop);
  await server.start();
  return server;
}

/** Serves a folder as nginx would, with validators made from a file's size and its time in whole seconds. */
export async function serveFolder(owner: Owner, { folder }: { folder: string }, root: string) {
  const [key, cert] = ['key.pem', 'ca.pem'].map((name) => readFileSync(join(folder, name)));
  const host = { url: '', statuses: [] as number[], override: undefined as ((response, request) => void) | undefined };
  const server = createHttpsServer({ key, cert }, (request, response) => {
    response.on('finish', () => host.statuses.push(response.statusCode));
    if (host.override) return host.override(response, request);
    const file = join(root, request.url.replace('/pulse/', ''));
    if (!existsSync(file)) return response.writeHead(404).end('Not found');
    const { mtime, size } = statSync(file);
    const etag = `"${Math.floor(mtime.getTime() / 1000)}-${size}"`;
    if (request.headers['if-none-match'] === etag) return response.writeHead(304).end();
    response.writeHead(200, { etag, 'last-modified': mtime.toUTCString() }).end(readFileSync(file));
  });
  owner.teardown(() => server.close().closeAllConnections());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  host.url = `https://127.0.0.1:${(server.address() as AddressInfo).port}/pulse`;
  return host;
}

export function writeSecret(folder: string, text = account.password) {
  const file = join(mkdtempSync(join(folder, 'secret-')), 'password');
  writeFileSync(file, `${text}\n`);
  return file;
}
