/** The certificate request with which a token's holder is given Kerberos tickets. */
import { createPublicKey, type KeyObject, webcrypto } from 'node:crypto';
import { PulseError } from '../../common/index.js';
import { loginChallenge, logonName, verifySignature } from '../../policy-schema/index.js';
import type { DeskSession } from '../desk/session.js';
import { atSensor, requireSecret } from '../desk/ui.js';
import { deriveKey, keySeed } from '../kerberos/key.js';
import { KEYRING_SALT } from '../keyring/password.js';

const ALGORITHM = { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256' };
const SMART_CARD_LOGON = '1.3.6.1.4.1.311.20.2.2';

export interface RequestOptions {
  readonly device?: string;
  /** The account's user principal name, if that is not its name and the realm. */
  readonly upn?: string;
}

/** Takes one touch of the user's token. Returns PKCS #10, as PEM. */
export async function requestCertificate(session: DeskSession, user: string, options: RequestOptions): Promise<string> {
  const { domain } = session.desk.requireAnyTrust().site;
  if (!domain) throw new PulseError('no-domain', 'the site file has no `domain`');
  const name = logonName(user, domain);
  if (name === undefined) throw new PulseError('no-domain', `${user} is no name of an account in ${domain.realm}`);
  const key = await deriveKey(keySeed(await secretOf(session, user, options.device)));
  return formatRequest(key, name, options.upn ?? `${name}@${domain.realm.toLowerCase()}`);
}

/** The same secret as a login gets. */
async function secretOf({ tokens, ui }: DeskSession, user: string, device?: string): Promise<Uint8Array> {
  const { token, wallet } = await tokens.ofUser(user, device);
  const { sensor } = await token.info({ signal: ui.signal });
  const pin = sensor ? undefined : await requireSecret(ui, { kind: 'pin', name: `PIN of ${user}'s token` });
  const challenge = loginChallenge(user);
  const how = { ...atSensor(ui, user, 'to ask for a certificate'), pin, secretSalt: KEYRING_SALT };
  const signature = await token.sign(challenge, how);
  verifySignature(wallet.key, challenge, signature);
  if (signature.secret) return signature.secret;
  throw new PulseError('no-secret', 'this token gives no secret, so it cannot get Kerberos tickets', {
    hint: 'A FIDO2 token that was enrolled with the first release must be enrolled again.',
  });
}

export async function formatRequest(key: KeyObject, name: string, upn: string): Promise<string> {
  await import('reflect-metadata');
  const x509 = await import('@peculiar/x509');
  const imported = (half: KeyObject, use: 'sign' | 'verify'): Promise<webcrypto.CryptoKey> =>
    webcrypto.subtle.importKey('jwk', half.export({ format: 'jwk' }), ALGORITHM, true, [use]);
  const request = await x509.Pkcs10CertificateRequestGenerator.create({
    name: new x509.Name([{ CN: [{ utf8String: name }] }]),
    signingAlgorithm: ALGORITHM,
    keys: {
      privateKey: await imported(key, 'sign'),
      publicKey: await imported(createPublicKey(key), 'verify'),
    },
    extensions: [
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.clientAuth, SMART_CARD_LOGON]),
      new x509.SubjectAlternativeNameExtension([{ type: 'upn', value: upn }]),
    ],
  });
  return request.toString('pem');
}
