/** The desk's part: making a recovery key, and opening escrows with it or with the root key. Neither needs a network. */
import { createPrivateKey, type KeyObject } from 'node:crypto';
import { existsSync } from 'node:fs';
import { keyId, pemBlocks, toPublicKey, type PublicKey } from '../../policy-schema/index.js';
import { DeskError } from '../desk/errors.js';
import { createRootKey } from '../desk/root-key.js';
import { requireSecret, type DeskUi } from '../desk/ui.js';
import { checkWritable, readInput, writePrivate } from '../files/index.js';
import { openEscrow, parseEscrow, type EscrowSubject } from './escrow.js';

const SHORTEST_PASSPHRASE = 12;

export interface RecoveredPassword extends EscrowSubject {
  readonly password: string;
}

/** It is kept as a root key file is. */
export async function makeRecoveryKey(ui: DeskUi, file: string): Promise<PublicKey> {
  if (existsSync(file)) throw new DeskError('file', `${file} exists already`);
  checkWritable(file);
  const passphrase = await requireSecret(ui, { kind: 'passphrase', name: "key's new passphrase", isNew: true });
  if ([...passphrase].length < SHORTEST_PASSPHRASE) {
    throw new DeskError('bad-secret', `the passphrase must have at least ${SHORTEST_PASSPHRASE} characters`);
  }
  const { pem, signer } = createRootKey(passphrase);
  writePrivate(file, pem);
  return signer.key;
}

async function unlockKey(ui: DeskUi, file: string): Promise<KeyObject> {
  const key = pemBlocks(readInput(file)).join('');
  const passphrase = await requireSecret(ui, { kind: 'passphrase', name: `passphrase of ${file}` });
  try {
    return createPrivateKey({ key, passphrase: passphrase.normalize() });
  } catch {
    throw new DeskError('bad-secret', `the passphrase does not open ${file}`);
  }
}

/** Opens those of the file's escrows that are for this key, oldest first, and notes the others. */
export async function recoverPasswords(ui: DeskUi, file: string, keyFile: string): Promise<RecoveredPassword[]> {
  const lines = readInput(file).toString().trim().split('\n');
  const escrows = lines.map(parseEscrow).sort((a, b) => a.made.localeCompare(b.made));
  const key = await unlockKey(ui, keyFile);
  const id = keyId(toPublicKey(key));
  for (const { token, recoveryKey } of escrows.filter((escrow) => escrow.recoveryKey !== id)) {
    ui.note(`The escrow for token ${token} needs the key with id ${recoveryKey}.`);
  }
  const ours = escrows.filter((escrow) => escrow.recoveryKey === id);
  if (ours.length === 0) throw new DeskError('unknown-key', `${keyFile} has id ${id}, and opens nothing in ${file}`);
  return ours.map((escrow) => {
    const { organisation, user, token, made } = escrow;
    return { organisation, user, token, made, password: openEscrow(escrow, key) };
  });
}
