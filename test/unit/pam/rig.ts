// The built module under the real libpam, in a directory of its own, talking to a plug-in that the test plays.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { formatRecord } from '../../../token/login/governed-record.js';
import { start } from '../../support/process.js';

const top = join(import.meta.dirname, '../../../..');
export const modulePath = join(top, 'build/pam/pam_pulse.so');
const driver = join(top, 'build/unit/pam/driver');

/** Accounts that every Debian has. */
export const GOVERNED = 'nobody';
export const FREE = 'daemon';

let built = false;

/** The shipped profile as pam-auth-update lays it out, with a password module that accepts anyone and says so. */
function shippedStack(module) {
  const profile = readFileSync(join(top, 'token/pam/pulse.pam-config'), 'utf8');
  const lines = (section) => new RegExp(`^${section}:\\n((?:\\t.*\\n)+)`, 'm').exec(profile)[1].trimEnd().split('\n');
  return [
    ...lines('Auth').map((line) => `auth ${line.replace('=end', '=5').replace('pam_pulse.so', module)}`),
    'auth requisite pam_debug.so auth=success',
    'auth [success=1 default=ignore] pam_permit.so',
    'auth requisite pam_deny.so',
    'auth required pam_permit.so',
    // The lines that follow the first need real accounts, so the lab tests them.
    `account ${lines('Account')[0].replace('pam_pulse.so', module)}`,
    'account required pam_permit.so',
    ...lines('Session').map((line) => `session ${line.replace('pam_pulse.so', module)}`),
    'session required pam_permit.so',
  ];
}

export async function rig(t, { stack = shippedStack, module = modulePath, timeoutMs = 60_000, failDelayMs = 0 } = {}) {
  if (!built) {
    execFileSync('make', ['-s', '-C', join(top, 'token/pam')]);
    execFileSync('make', ['-s', '-C', top, 'build/unit/pam/driver']);
    built = true;
  }
  const directory = mkdtempSync(join(tmpdir(), 'pulse-pam-'));
  const [socket, record, site, enforcing] = ['socket', 'record', 'site', 'enforcing'].map((name) =>
    join(directory, name),
  );
  const options = `socket=${socket} record=${record} site=${site} enforcing=${enforcing} timeout_ms=${timeoutMs} fail_delay_ms=${failDelayMs}`;
  writeFileSync(join(directory, 'test'), `${stack(`${module} ${options}`).join('\n')}\n`);
  writeFileSync(site, '');

  const server = createServer((connection) => {
    connection.on('error', () => {});
    createInterface({ input: connection })
      .on('error', () => {})
      .on('line', (line) => {
        self.heard.push(line);
        if (/\t(opened|logout)\t/.test(line)) connection.end('done\n');
        else self.plugin(connection, line);
      });
  });
  await once(server.listen(socket), 'listening');
  t.teardown(() => {
    server.close();
    rmSync(directory, { recursive: true });
  });

  const self = {
    record,
    site,
    enforcing,
    heard: [],
    plugin: (connection) => connection.end(),
    /** The plug-in will say this to every request, and hang up. */
    says: (text) => (self.plugin = (connection) => connection.end(text)),
    stop: () => server.close(),
    govern: (governed, login) =>
      writeFileSync(record, formatRecord({ governed, directory: { login } }, readFileSync(site)), { mode: 0o644 }),
    start: (user, steps = ['authenticate'], env = {}) => start([driver, directory, user, ...steps], { env }),
    /** What the application saw, with `password` for a visit to the password module. */
    async run(user, steps, env) {
      const { status, stdout } = await self.start(user, steps, env).result;
      if (status !== 0) throw new Error(`the driver ended with status ${status}: ${stdout}`);
      return stdout.replace('info: auth=success', 'password').replace('info: cred=success\n', '').trim().split('\n');
    },
  };
  self.govern({ users: [GOVERNED] });
  return self;
}
