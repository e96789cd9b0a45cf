/** How an operation is told whom it is for: by a token that is plugged in, by a request, or by name alone. */
import { Type } from '@sinclair/typebox';
import { TrustError } from '../../policy-schema/index.js';
import {
  type DeskSession,
  type KeyedRecipient,
  readWaiting,
  recipientByRequest,
  recipientByToken,
  recipientOnRecord,
} from '../desk/index.js';
import { Field, type Input, plainKeyId } from './endpoint.js';

export const HOLDER = {
  user: Field.user,
  device: Type.Optional(Field.text),
  /** The id of a request that is waiting. */
  request: Type.Optional(Field.text),
  keyId: Field.keyId,
  unattested: Type.Optional(Type.Boolean()),
};

export async function findHolder(session: DeskSession, input: Input<typeof HOLDER>): Promise<KeyedRecipient> {
  const { desk } = session;
  const { user, device, request, unattested } = input;
  const keyId = plainKeyId(input.keyId);
  if (device !== undefined) return recipientByToken(session, user, { device });
  if (request === undefined) return recipientOnRecord(desk, user, keyId);
  const recipient = await recipientByRequest(desk, readWaiting(desk, request), { keyId, unattested });
  if (recipient.user !== user) throw new TrustError('wrong-user', `the request is ${recipient.user}'s, not ${user}'s`);
  return recipient;
}

export const ENROLMENT = { device: Field.text, unattested: Type.Optional(Type.Boolean()) };
