import { spawn } from 'node:child_process';
import { lookup } from 'node:dns/promises';
import type { Socket } from 'node:net';
import { PATHS } from '../../common/index.js';
import { openEnforcer, peerCredentials, sendDatagram, type Enforcer, type Listener } from '../../kernel/index.js';
import type { Credentials } from '../client/index.js';
import type { Response } from '../names/messages.js';
import { Cups, CUPS_SOCKET, type Spooler } from '../printing/cups.js';

const PATH = '/usr/sbin:/usr/bin:/sbin:/bin';
const COMMAND_TIMEOUT_MS = 15_000;

export interface CommandResult {
  /** Null if the command could not start or ran out of time. */
  readonly status: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

/** All that pulsed takes from the computer it runs on, so that tests can give it another. */
export interface Machine {
  readonly paths: Readonly<Record<'etc' | 'config' | 'run' | 'state' | 'proc', string>>;
  readonly spooler: Spooler;
  openEnforcer(listener: Listener): Enforcer;
  peerCredentials(socket: Socket): Credentials;
  sendDatagram(path: string, data: Buffer): void;
  run(command: string, args: readonly string[]): Promise<CommandResult>;
  resolve(host: string): Promise<string[]>;
  /** Puts one question to the servers in /etc/resolv.conf. Nothing, if none of them answers. */
  askDns(name: string, type: number): Promise<Response | undefined>;
  log(line: string): void;
}

export const thisMachine: Machine = {
  paths: { etc: '/etc', config: PATHS.config, run: PATHS.run, state: PATHS.state, proc: '/proc' },
  spooler: new Cups(CUPS_SOCKET),
  openEnforcer,
  peerCredentials,
  sendDatagram,
  run,
  resolve: async (host) => (await lookup(host, { all: true })).map(({ address }) => address),
  askDns: async (name, type) => (await import('../names/upstream.js')).askSystemServers(name, type),
  log: (line) => process.stderr.write(`${line}\n`),
};

function run(command: string, args: readonly string[]): Promise<CommandResult> {
  return new Promise((resolve) => {
    const output = { stdout: '', stderr: '' };
    const child = spawn(command, args, { env: { PATH, LC_ALL: 'C' }, stdio: ['ignore', 'pipe', 'pipe'] });
    const deadline = setTimeout(() => child.kill('SIGKILL'), COMMAND_TIMEOUT_MS);
    child.stdout?.setEncoding('utf8').on('data', (text: string) => (output.stdout += text));
    child.stderr?.setEncoding('utf8').on('data', (text: string) => (output.stderr += text));
    const finish = (result: CommandResult): void => {
      clearTimeout(deadline);
      resolve(result);
    };
    child.on('error', (error) => finish({ status: null, stdout: '', stderr: error.message }));
    child.on('close', (status) => finish({ status, ...output }));
  });
}
