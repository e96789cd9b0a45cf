import { parse } from 'node:path';
import { errnoOf, PulseError, tell, UsageError, writeDurably } from '../../common/index.js';
import { readPolicy, readSite } from '../read/read.js';

export function init(file: string | undefined, options: { readonly site?: boolean; readonly name?: string }): void {
  if (file !== undefined && /\.json$/i.test(file)) throw new UsageError('init writes YAML', 'end the name with .yaml');
  const kind = options.site ? 'site' : 'policy';
  const name = options.name ?? (options.site ? 'my-organisation' : file === undefined ? 'staff' : parse(file).name);
  const schema = new URL(`../../../policy-schema/schemas/${kind}.schema.json`, import.meta.url);
  const scalar = /^\w[\w-]*$/.test(name) ? name : JSON.stringify(name);
  const text = `# yaml-language-server: $schema=${schema.href}\n${options.site ? siteText(scalar) : policyText(scalar)}`;
  (options.site ? readSite : readPolicy)(text, file ?? kind);
  if (file === undefined) return void process.stdout.write(text);
  try {
    writeDurably(file, text, { mode: 0o644, exclusive: true });
  } catch (cause) {
    const code = errnoOf(cause);
    const reason = { EEXIST: 'it exists already', ENOENT: 'its folder does not exist' }[code ?? ''] ?? code;
    throw new PulseError('unwritable', `cannot write ${file}: ${reason}`, { cause });
  }
  const files = options.site ? `--site ${file}` : `${file} --site SITE`;
  tell(`Wrote ${file}. Edit it, then run: pulse-policy check ${files}`);
}

function policyText(name: string): string {
  return `version: 1
name: ${name}
description: The intranet and the web.

# Each rule has allow, ask or deny. Their order never matters: the narrower rule wins.
rules:
  - allow: connect
    to: [intranet, loopback]
  - allow: connect
    to: [internet]
    ports: [80, 443]

# A policy whose tests fail cannot be signed.
tests:
  - { connect: "127.0.0.1:8080", expect: allow }
  - { connect: "203.0.113.10:22", expect: deny }
`;
}

function siteText(organisation: string): string {
  return `version: 1
organisation: ${organisation}
serial: 1 # Raise it with every change.
timezone: ${new Intl.DateTimeFormat().resolvedOptions().timeZone ?? 'UTC'}
mode: compatible

# Who needs a token. Everyone else logs in as before.
governed:
  groups: [token-users]

zones:
  intranet: [10.0.0.0/8]

# Closed to every rule that is wider than they are.
resources:
  records: { paths: [/srv/records] }

# For every governed user. Narrow this to your own DNS servers.
always:
  - allow: connect
    to: [intranet]
    ports: [53]

# In force while a governed user has no grant.
without-token:
  - allow: connect
    to: [loopback]
`;
}
