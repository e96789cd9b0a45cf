/** The page's entry. It shows what the server says and sends what the person does, and decides nothing about access. */
import { render } from 'preact';
import { App } from './app.js';
import { call, takeSecret } from './client.js';

const REPORT_EVERY_MS = 1000;

/** The server keeps the idle time, so a page that is frozen or forgotten cannot keep the desk unlocked. */
function reportActivity(): void {
  let last = -Infinity;
  for (const type of ['keydown', 'pointerdown', 'wheel']) {
    const report = (): void => {
      if (performance.now() - last < REPORT_EVERY_MS) return;
      last = performance.now();
      call('active', {}).catch(() => undefined);
    };
    addEventListener(type, report, { capture: true, passive: true });
  }
}

takeSecret();
// Pasting the link into this tab changes only the fragment.
addEventListener('hashchange', () => takeSecret() && location.reload());
reportActivity();
render(<App />, document.body);
