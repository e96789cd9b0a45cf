/** The certificate authorities that vouch for a directory's servers. */
import { existsSync, readFileSync, statSync } from 'node:fs';
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';

/** Where Debian, Red Hat and SUSE keep the system's authorities. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
];

/** Parsing a store is costly, so the last context of each kind is kept for as long as its source is the same. */
const contexts = new Map<'site' | 'system', { readonly source: string; readonly context: SecureContext }>();

/** Trusts the site's own `ca` alone, if it has one, and otherwise the system's store as it is now. */
export function secureContextFor(ca: string | undefined): SecureContext {
  if (ca !== undefined) return kept('site', ca, () => [ca]);
  const { SSL_CERT_FILE, NODE_EXTRA_CA_CERTS } = process.env;
  const exists = (path: string | undefined): path is string => path !== undefined && existsSync(path);
  const bundle = [SSL_CERT_FILE, ...SYSTEM_BUNDLES].find(exists);
  const files = [bundle, NODE_EXTRA_CA_CERTS].filter(exists);
  return kept('system', JSON.stringify(files.map((path) => [path, statSync(path).ctimeMs])), () => [
    ...(bundle === undefined ? rootCertificates : []),
    ...files.map((path) => readFileSync(path, 'utf8')),
  ]);
}

function kept(kind: 'site' | 'system', source: string, read: () => string[]): SecureContext {
  const last = contexts.get(kind);
  const context = last?.source === source ? last.context : createSecureContext({ ca: read() });
  contexts.set(kind, { source, context });
  return context;
}
