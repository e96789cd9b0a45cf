import type { Command } from 'commander';
import { PulseError } from '../../common/index.js';
import { requestCertificate, type RequestOptions } from '../domain/request.js';
import { type DefineCommand, group } from './define.js';
import { user } from './options.js';

export function registerDomainCommands(program: Command, define: DefineCommand): void {
  const commands = group(program, 'domain', "work with the site's Active Directory domain", 'request alice');
  define(
    commands
      .command('request')
      .description('print the certificate request that lets a token get Kerberos tickets, after a touch')
      .argument('<user>', 'its holder', user)
      .option('--upn <name>', "the account's user principal name (default: its name and the realm)"),
    ['device', 'pin', 'desk', 'json'],
    'domain request alice > alice.csr',
    async (session, options: RequestOptions, name: string) => {
      const request = await requestCertificate(session, name, options);
      return { json: { request }, rows: request.split('\n').map((line) => [line]) };
    },
  );
  define(
    commands
      .command('status')
      .description("log in to a controller as this workstation's account, and compare clocks; as root"),
    ['desk', 'json'],
    'domain status',
    async ({ desk }) => {
      const { domain, directory } = desk.requireAnyTrust().site;
      if (!domain) throw new PulseError('no-domain', 'the site file has no `domain`');
      const json = await (await import('../domain/probe.js')).probeController({ domain, directory });
      const rows = [
        ['Controller', json.controller],
        ['Clock', `${Math.abs(json.aheadSeconds)} s ${json.aheadSeconds < 0 ? 'behind' : 'ahead of'} the controller's`],
      ];
      return { json, rows };
    },
  );
}
