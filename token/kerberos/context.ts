/** A GSS-API security context with one service. helper/context.c is the other end of these requests. */
import { ByteReader, withLength } from './frames.js';
import { type Helper, KerberosError, startHelper } from './helper.js';

/** The workstation's own account, from its keytab, or whoever has the process's default credential cache. */
export type Identity = 'machine' | 'caller';

export interface SecurityContext {
  /** The client's ticket, for the service. */
  readonly firstToken: Buffer;
  /** Takes the service's reply, and rejects unless that proves who the service is. */
  finish(token: Buffer): Promise<void>;
  sign(bytes: Buffer): Promise<Buffer>;
  seal(bytes: Buffer): Promise<Buffer>;
  unwrap(token: Buffer): Promise<{ bytes: Buffer; wasSealed: boolean }>;
}

export interface ContextOptions {
  /** The address of the controller to ask for tickets first. */
  readonly kdc: string;
  readonly service: string;
  /** The first that has credentials is used. */
  readonly identities: readonly Identity[];
  /** Ends the context. */
  readonly signal: AbortSignal;
}

const MAX_ANSWER_BYTES = 1 << 25;
const HINTS: Record<Identity, string> = {
  caller: 'Get a ticket with kinit.',
  machine: 'Join the workstation to the domain.',
};

export async function openContext({ kdc, service, identities, signal }: ContextOptions): Promise<SecurityContext> {
  let lack: KerberosError | undefined;
  for (const identity of identities) {
    try {
      return await contextOn(startHelper(['context', kdc, service, identity], signal));
    } catch (error) {
      if (!(error instanceof KerberosError) || error.code !== 'no-credentials') throw error;
      lack ??= new KerberosError(error.code, error.message, { hint: HINTS[identity] });
    }
  }
  throw lack;
}

async function contextOn({ input, output, ended }: Helper): Promise<SecurityContext> {
  const answers = new ByteReader(output);
  let last: Promise<unknown> = Promise.resolve();
  function ask(letter: string, bytes: Buffer): Promise<{ letter: string; bytes: Buffer }> {
    input.write(Buffer.concat([Buffer.from(letter), withLength(bytes)]));
    return (last = last
      .then(async () => ({ letter: String(await answers.exactly(1)), bytes: await answers.frame(MAX_ANSWER_BYTES) }))
      .catch(async (error: unknown) => Promise.reject((await ended) ?? error)));
  }
  return {
    firstToken: (await ask('i', Buffer.of())).bytes,
    async finish(token) {
      if ((await ask('i', token)).letter !== 'd')
        throw new KerberosError('failed', 'the service did not prove who it is');
    },
    sign: async (bytes) => (await ask('s', bytes)).bytes,
    seal: async (bytes) => (await ask('w', bytes)).bytes,
    unwrap: (token) => ask('u', token).then(({ letter, bytes }) => ({ bytes, wasSealed: letter === 'w' })),
  };
}
