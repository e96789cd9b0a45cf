import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

/** A session that a person sits at: a desktop or a virtual console. */
export interface SeatSession {
  /** The pid of the process that opened the session. The session ends with it. */
  readonly leader: number;
  /** It is graphical, and its desktop does not report that it is locked. */
  readonly showsDesktop: boolean;
}

export interface Logind {
  seatSessions(uid: number): Promise<SeatSession[]>;
  /** Asks to lock every session of a user. It is the desktop that locks; a text console stays open. */
  lockSessions(uid: number): Promise<void>;
}

const PROPERTIES = ['Leader', 'Seat', 'Class', 'State', 'Type', 'LockedHint'];

async function loginctl(...args: string[]): Promise<string> {
  const options = { env: { PATH: '/usr/bin:/bin' }, timeout: 30_000 };
  return (await promisify(execFile)('loginctl', ['--no-ask-password', ...args], options)).stdout;
}

/** Runs loginctl once for each of a user's sessions, because it would stop at one that has just closed. */
async function forEachSession(uid: number, ...args: string[]): Promise<string[]> {
  const rows = (await loginctl('list-sessions', '--no-legend')).split('\n').map((row) => row.trim().split(/\s+/));
  const sessions = rows.filter(([, owner]) => owner === String(uid)).map(([id = '']) => id);
  const results = await Promise.allSettled(sessions.map((id) => loginctl(...args, '--', id)));
  const outputs = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
  if (outputs.length === 0) for (const result of results) if (result.status === 'rejected') throw result.reason;
  return outputs;
}

/** Reads what `loginctl show-session` prints. Undefined for a session with no seat, a greeter, or one that is over. */
export function parseSeatSession(shown: string): SeatSession | undefined {
  const property = (name: string): string => new RegExp(`^${name}=(.*)$`, 'm').exec(shown)?.[1] ?? '';
  if (!property('Seat') || !property('Class').startsWith('user') || property('State') === 'closing') return undefined;
  const showsDesktop = ['wayland', 'x11'].includes(property('Type')) && property('LockedHint') !== 'yes';
  return { leader: Number(property('Leader')), showsDesktop };
}

export const systemLogind: Logind = {
  async seatSessions(uid) {
    const shown = await forEachSession(uid, 'show-session', ...PROPERTIES.map((name) => `--property=${name}`));
    return shown.flatMap((text) => parseSeatSession(text) ?? []);
  },
  async lockSessions(uid) {
    await forEachSession(uid, 'lock-session');
  },
};
