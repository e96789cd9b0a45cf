import { connect, type Client, type Instant } from '../client/index.js';

export interface OutputOptions {
  readonly json?: boolean;
  readonly user?: string;
}

export async function withPulsed<T>(use: (pulsed: Client) => Promise<T>, timeoutMs?: number): Promise<T> {
  const pulsed = await connect({ name: 'pulsectl', reconnect: false, timeoutMs });
  try {
    return await use(pulsed);
  } finally {
    pulsed.close();
  }
}

export function example(...commands: readonly string[]): string {
  return `\nExample:\n${commands.map((command) => `  ${command}`).join('\n')}`;
}

/** "2027-03-01 09:00:00" on this machine's clock. */
export function localTime(instant: Instant): string {
  const at = new Date(instant);
  return new Date(at.getTime() - at.getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace('T', ' ');
}
