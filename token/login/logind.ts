import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

async function loginctl(...args: string[]): Promise<string> {
  const options = { env: { PATH: '/usr/bin:/bin' }, timeout: 30_000 };
  return (await promisify(execFile)('loginctl', ['--no-ask-password', ...args], options)).stdout;
}

/** Asks logind to lock every session of a user. It is the desktop that locks; a text console stays open. */
export async function lockSessions(uid: number): Promise<void> {
  const rows = (await loginctl('list-sessions', '--no-legend')).split('\n').map((row) => row.trim().split(/\s+/));
  const sessions = rows.filter(([, owner]) => owner === String(uid)).map(([id = '']) => id);
  // One call each, because loginctl stops at a session that has just closed.
  const results = await Promise.allSettled(sessions.map((id) => loginctl('lock-session', '--', id)));
  if (results.some(({ status }) => status === 'fulfilled')) return;
  for (const result of results) if (result.status === 'rejected') throw result.reason;
}
