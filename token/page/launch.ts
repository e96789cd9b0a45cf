/** Getting the page in front of the person, and ending when they have done with it. */
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { messageOf, print } from '../../common/index.js';
import { startingUid } from './guard.js';
import type { RunningPage } from './server.js';
import { unreachable } from './unreachable.js';

export interface LaunchOptions {
  /** Starts a browser. Otherwise the link is printed. */
  readonly open: boolean;
  readonly signal: AbortSignal;
  say(line: string): void;
}

const BROWSER_WAIT_MS = 60_000;
const CONNECT_WAIT_MS = 10_000;
/** A desk that was started from the menu has no terminal in which to stop it. */
const ABANDONED_MS = 10 * 60_000;

/** On a governed workstation, connections to the page are dropped unless the officer's policy lets them in. */
async function checkReachable(link: string): Promise<void> {
  const socket = connect(Number(new URL(link).port), '127.0.0.1');
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(CONNECT_WAIT_MS) });
  } catch (cause) {
    throw unreachable(cause);
  } finally {
    socket.destroy();
  }
}

/**
 * Anyone can read a process's arguments, so the browser is given a private file that leads to the link. The file is in
 * the home folder and not hidden, because a browser in a snap can read neither hidden files nor /tmp.
 */
function openInBrowser({ link, events }: RunningPage, onFailure: (reason: string) => void): () => void {
  const file = join(homedir(), `pulse-desk-${randomBytes(6).toString('hex')}.html`);
  let isOver = false;
  function end(reason?: string): void {
    if (isOver) return;
    isOver = true;
    clearTimeout(deadline);
    rmSync(file, { force: true });
    if (reason) onFailure(reason);
  }
  const deadline = setTimeout(() => end('no browser has come'), BROWSER_WAIT_MS);
  events.once('watchers', () => end());
  try {
    const html = `<!doctype html><title>PULSE desk</title><meta http-equiv="refresh" content="0;url=${link}"><a href="${link}">Open the desk</a>`;
    writeFileSync(file, html, { mode: 0o600, flag: 'wx' });
    spawn('xdg-open', [file], { stdio: 'ignore', detached: true })
      .once('error', () => end('xdg-open is not installed'))
      .once('exit', (status) => status !== 0 && end('no browser could be started'))
      .unref();
  } catch (error) {
    end(messageOf(error));
  }
  return () => end();
}

/** Resolves, with the page closed, on `signal`, on the page's own button, or some time after the last tab has gone. */
export async function presentPage(page: RunningPage, { open, signal, say }: LaunchOptions): Promise<void> {
  let abandoned: NodeJS.Timeout | undefined;
  let tidy: (() => void) | undefined;
  function giveLink(reason?: string): void {
    say(`${reason ? `The page was not opened, because ${reason}. ` : ''}Open this link, and give it to nobody:`);
    print([page.link]);
  }
  try {
    await checkReachable(page.link);
    if (!open) giveLink();
    else if (startingUid() !== process.getuid?.()) giveLink('the browser must not run as root');
    else tidy = openInBrowser(page, giveLink);
    say('The desk is open. Press Ctrl-C to close it.');
    await new Promise<void>((resolve) => {
      const onWatchers = (count: number): void => {
        clearTimeout(abandoned);
        if (open && count === 0) abandoned = setTimeout(resolve, ABANDONED_MS).unref();
      };
      onWatchers(0);
      page.events.on('watchers', onWatchers).once('quit', resolve);
      signal.addEventListener('abort', () => resolve());
      if (signal.aborted) resolve();
    });
  } finally {
    tidy?.();
    await page.close();
  }
}
