/**
 * The JSON Schemas. They describe shape and fixed words, for the reader and for editors alike. What needs arithmetic
 * or the site, such as a range's host bits or a zone's name, is checked afterwards.
 */
import { type EventName, EVENTS } from '../events.js';
import { SHORT_DAYS } from '../language/time.js';
import { BUILT_IN_PEERS, CAPABILITIES, FAMILIES, PROTOCOLS, SOCKET_TYPES, VERDICTS } from '../language/vocabulary.js';

type Schema = Readonly<Record<string, unknown>>;

const DRAFT = 'http://json-schema.org/draft-07/schema#';

const text: Schema = { type: 'string', minLength: 1 };
const label: Schema = { type: 'string', minLength: 1, maxLength: 128 };
const version: Schema = { description: 'The version of the language.', enum: [1] };
const sha256: Schema = {
  type: 'string',
  pattern: '^[0-9a-fA-F]{64}$',
  title: 'a SHA-256 digest in 64 hexadecimal digits',
};
const pem: Schema = { type: 'string', pattern: '-----BEGIN CERTIFICATE-----', title: 'a certificate in PEM form' };
const duration: Schema = {
  type: ['integer', 'string'],
  minimum: 1,
  pattern: '^[0-9]{1,9} ?(s|sec|seconds?|m|min|minutes?|h|hours?|d|days?|w|weeks?)?$',
  title: 'a length of time such as 30s, 15m, 12h or 7d',
};

function about(description: string, schema: Schema): Schema {
  return { description, ...schema };
}

/** A list, or one bare value. */
function some(item: Schema, minItems = 1): Schema {
  return { if: { type: 'array' }, then: { type: 'array', minItems, items: item }, else: item };
}

function object(properties: Readonly<Record<string, Schema>>, required: readonly string[] = []): Schema {
  return { type: 'object', properties, ...(required.length > 0 && { required }), additionalProperties: false };
}

function named(entry: Schema): Schema {
  return { type: 'object', additionalProperties: entry };
}

const event: Schema = { title: 'event', enum: EVENTS };
const protocol: Schema = { title: 'protocol', enum: PROTOCOLS };
const family: Schema = { title: 'socket family', enum: FAMILIES.names };
const socketType: Schema = { title: 'socket type', enum: SOCKET_TYPES.names };
const capability: Schema = { title: 'capability', enum: CAPABILITIES.names };
const peer: Schema = { ...text, examples: ['intranet', ...BUILT_IN_PEERS] };
const rules: Schema = some({ $ref: '#/definitions/rule' }, 0);

const rule: Schema = {
  ...object({
    allow: about('The events that this rule allows.', some(event)),
    ask: about('The events that wait for a yes from the user.', some(event)),
    deny: about('The events that this rule refuses.', some(event)),
    to: about('For connect: addresses, ranges, host names, patterns, zones or resources.', some(peer)),
    from: about('For listen: addresses, ranges, host names, zones or resources.', some(peer)),
    ports: about("The peer's ports for connect, the local ones for listen.", some({ type: ['integer', 'string'] })),
    protocol: about('For connect, listen and socket.', some(protocol)),
    paths: about(
      'For read, write and exec: absolute paths, resources or removable. ~ is the home directory.',
      some(text),
    ),
    family: about('For socket.', some(family)),
    type: about('For socket.', some(socketType)),
    names: about('For capability.', some(capability)),
    program: about('Limits the rule to one executable.', {
      if: { type: 'object' },
      then: object({ path: text, sha256 }, ['path']),
      else: text,
    }),
    sha256: about("Pins the program's content.", sha256),
    pid: about('For plug-ins: limits the rule to one process.', { type: 'integer', minimum: 1, maximum: 2 ** 22 }),
    children: about('With program or pid: also covers all that it starts.', { type: 'boolean' }),
    user: about("For root's plug-ins: limits the rule to one user.", label),
    when: about("A weekly window on the site's wall clock.", {
      ...object({
        days: about('The days on which it opens.', some({ ...text, examples: ['mon-fri', ...SHORT_DAYS] })),
        hours: about('The start is included and the end is not.', { ...text, examples: ['08:00-18:00'] }),
      }),
      minProperties: 1,
    }),
  }),
  oneOf: VERDICTS.map((verdict) => ({ required: [verdict] })),
};

const testTargets: Record<EventName, Schema> = {
  connect: about('HOST:PORT of the peer.', text),
  listen: about('HOST:PORT, where the host is the peer and the port is local.', text),
  read: text,
  write: text,
  exec: text,
  socket: about("The socket's family.", family),
  capability,
};

const test: Schema = {
  ...object(
    {
      ...testTargets,
      protocol: about('tcp unless given.', protocol),
      type: about('For socket: stream unless given.', socketType),
      drive: about('For a file: the drive that it is on, as VENDOR:PRODUCT:SERIAL or removable.', text),
      program: about('Without it, a program that no rule names.', text),
      sha256: about('Without it, the program has the digest that the rules pin.', sha256),
      'started-by': about('The programs that it descends from, for rules with children.', some(text)),
      at: about('An ISO 8601 time. Without it, the verdict must hold all week.', text),
      expect: { title: 'verdict', enum: VERDICTS },
    },
    ['expect'],
  ),
  oneOf: EVENTS.map((name) => ({ required: [name] })),
};

const policy: Schema = {
  $schema: DRAFT,
  title: 'PULSE policy',
  ...object(
    {
      version,
      name: about('The role that this policy describes.', label),
      description: { type: 'string' },
      rules: about('Their order never matters.', rules),
      tests: about('A policy whose tests fail cannot be signed.', some({ $ref: '#/definitions/test' }, 0)),
    },
    ['version', 'name', 'rules'],
  ),
  definitions: { rule, test },
};

const usbId: Schema = {
  type: 'string',
  pattern: '^(0x)?[0-9a-fA-F]{4}$',
  title: 'four hexadecimal digits, as lsusb shows',
};

const drive = object(
  {
    vendor: usbId,
    product: usbId,
    serial: about('Without it, every drive of this model.', {
      type: 'string',
      pattern: '^[ -~]{1,126}$',
      title: 'a serial number of up to 126 ASCII characters',
    }),
  },
  ['vendor', 'product'],
);

const resource: Schema = {
  ...object({
    addresses: about('Addresses, ranges or host names.', some(text)),
    paths: about('Directories, files, mounted shares, or removable for every removable drive.', some(text)),
    drives: about('USB drives, by their ids and serial numbers.', some(drive)),
    queues: about('CUPS queues, open to whoever may connect to this resource.', some(label)),
  }),
  minProperties: 1,
};

const tokens = object({
  makers: about('The attestation root of each trusted token maker, by name.', named(pem)),
  'pin-only': about('Whether a token with no sensor may log in by PIN.', { type: 'boolean', default: false }),
  'on-removal': about('What pulling the token does to the session.', { enum: ['lock', 'none'], default: 'lock' }),
  'recovery-key': about("The key that recovers keyrings, in place of the root's.", {
    type: 'string',
    pattern: '-----BEGIN PUBLIC KEY-----',
    title: 'a public key in PEM form',
  }),
});

const domain = object(
  {
    realm: about('The Kerberos realm, which is the DNS name of the domain.', {
      type: 'string',
      maxLength: 253,
      pattern: '^[0-9A-Za-z-]+([.][0-9A-Za-z-]+)+$',
      title: 'a DNS name, such as BANK.EXAMPLE',
    }),
    'netbios-name': about("The BANK of BANK\\alice: the realm's first label, unless given.", label),
    'qualified-names': about("As SSSD's use_fully_qualified_names.", { type: 'boolean', default: false }),
  },
  ['realm'],
);

const directory = object(
  {
    kind: about('The kind of the LDAP servers.', { enum: ['openldap', 'active-directory'], default: 'openldap' }),
    urls: about('LDAP or HTTPS servers, tried in order. ldap:// is encrypted by StartTLS or Kerberos.', some(text)),
    base: about("The LDAP entry that holds the organisation's signed objects.", text),
    ca: about("The authority that vouches for the servers' certificates.", pem),
    poll: about('How often to look for changes: 2s for LDAP and 15s for HTTPS, unless given.', duration),
    'max-staleness': about('How long logins continue without word from the directory.', duration),
    heartbeat: about('A server counts as current only while its newest revocation list is at most this old.', duration),
    login: about('password is the lower-assurance mode without tokens.', {
      enum: ['token', 'password'],
      default: 'token',
    }),
  },
  ['urls'],
);

const site: Schema = {
  $schema: DRAFT,
  title: 'PULSE site file',
  ...object(
    {
      version,
      organisation: label,
      serial: about('Raise it with every change.', { type: 'integer', minimum: 0, maximum: Number.MAX_SAFE_INTEGER }),
      timezone: about('The IANA zone in which every "when" is read.', label),
      mode: about('strict also denies the files, sockets and capabilities that no rule allows.', {
        enum: ['compatible', 'strict'],
        default: 'compatible',
      }),
      governed: about('Who needs a token.', object({ users: some(label, 0), groups: some(label, 0) })),
      zones: about('Names for lists of ranges, host names and patterns.', {
        ...named(some(text)),
        properties: { intranet: some(text, 0) },
        required: ['intranet'],
      }),
      resources: about('Restricted things, closed to rules wider than themselves.', named(resource)),
      always: about("The administrator's rules for every governed user.", rules),
      'without-token': about('The rules in force while a governed user has no grant.', rules),
      nat64: about("The site's own NAT64 prefixes, each a /96.", some(text, 0)),
      dns: about(
        "Makes governed people's look-ups obey their rules.",
        object({ internal: about("The organisation's own domains.", some(text, 0)) }, ['internal']),
      ),
      'dual-control': about('The zones and resources, or "appointments", that take two officers.', some(text, 0)),
      tokens,
      domain: about('The Active Directory domain that the workstations have joined.', domain),
      directory,
      plugins: object({ programs: about('The only programs that may act as plug-ins.', some(text, 0)) }),
    },
    ['version', 'organisation', 'serial', 'timezone', 'governed', 'zones'],
  ),
  definitions: { rule },
};

export const SCHEMAS = { policy, site };
