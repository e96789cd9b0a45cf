import { encode } from 'cborg';
import { bestEffort, withTouchPrompt, type TokenCall } from '../deadline.js';
import { TokenError } from '../errors.js';
import type { PinUvAuthToken } from './client-pin.js';
import { Command, numbered, CborMap, type Ctap, type CtapParameters } from './ctap.js';

const FINGERPRINT = 1;
const Sub = { begin: 1, nextSample: 2, cancel: 3, enumerate: 4, remove: 6 } as const;
const MAX_SAMPLES = 64;
const STORE_FULL = 0x0c;
const NO_ACTIVITY = 0x0d;

const sampleProblems: Record<number, string> = {
  0x01: 'too high',
  0x02: 'too low',
  0x03: 'too far left',
  0x04: 'too far right',
  0x05: 'too fast',
  0x06: 'too slow',
  0x08: 'skewed',
  0x09: 'too short',
  0x0b: 'already enrolled',
  0x0e: 'finger not lifted',
};

function authorised(authToken: PinUvAuthToken, subCommand: number, parameters?: CtapParameters): CtapParameters {
  const map = parameters && numbered(parameters);
  const mac = authToken.authenticate(Buffer.of(FINGERPRINT, subCommand, ...(map ? encode(map) : [])));
  return { 1: FINGERPRINT, 2: subCommand, 3: map, 4: authToken.protocol, 5: mac };
}

export async function listFingers(ctap: Ctap, call: TokenCall, authToken: PinUvAuthToken): Promise<Buffer[]> {
  const reply = await ctap.send(call, Command.bioEnrollment, authorised(authToken, Sub.enumerate));
  return reply.list(7).map((template) => new CborMap(template).bytes(1));
}

export async function removeFinger(
  ctap: Ctap,
  call: TokenCall,
  authToken: PinUvAuthToken,
  id: Uint8Array,
): Promise<void> {
  await ctap.send(call, Command.bioEnrollment, authorised(authToken, Sub.remove, { 1: id }));
  ctap.forgetInfo();
}

/** Returns the template's id. */
export async function enrolFinger(ctap: Ctap, call: TokenCall, authToken: PinUvAuthToken): Promise<Buffer> {
  const sample = (subCommand: number, parameters?: CtapParameters): Promise<CborMap> =>
    withTouchPrompt(call, () =>
      ctap.sendAndWait(call, Command.bioEnrollment, authorised(authToken, subCommand, parameters)),
    );
  try {
    let reply = await sample(Sub.begin);
    const template = reply.bytes(4);
    for (let taken = 1; reportSample(call, reply) > 0; taken++) {
      if (taken === MAX_SAMPLES) throw new TokenError('refused', { detail: 'the sensor got too few good samples' });
      reply = await sample(Sub.nextSample, { 1: template });
    }
    return template;
  } catch (error) {
    await bestEffort((tidy) => ctap.send(tidy, Command.bioEnrollment, { 1: FINGERPRINT, 2: Sub.cancel }));
    throw error;
  } finally {
    ctap.forgetInfo();
  }
}

/** Returns how many more samples the sensor wants. */
function reportSample(call: TokenCall, reply: CborMap): number {
  const [status, remaining] = [reply.count(5), reply.count(6)];
  if (status === STORE_FULL) throw new TokenError('full');
  if (status === NO_ACTIVITY) throw new TokenError('no-touch');
  call.report({ step: 'sample', remaining, ...(status !== 0 && { problem: sampleProblems[status] ?? 'unclear' }) });
  return remaining;
}
