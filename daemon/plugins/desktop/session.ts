/** `pulsectl ask --desktop`: the one process that a desktop session keeps for PULSE. */
import { tell } from '../../../common/index.js';
import type { AuditEvent } from '../../client/index.js';
import { withClient } from '../support.js';
import { Denials } from './denials.js';
import { Notifications } from './notifications.js';
import { askOnDesktop } from './questions.js';

export async function serveDesktop(options: { denials: boolean }): Promise<void> {
  const desktop = await Notifications.open();
  // Whatever it is doing, even waiting for pulsed to start, it must not outlive the session.
  void desktop.ended.then(() => process.exit());
  const warn = (error: Error): void => tell(`Could not show a notification: ${error.message}`);

  await withClient({ name: 'desktop', wait: true }, async (client) => {
    await client.onQuestion(askOnDesktop(desktop, warn), 'all');
    if (options.denials) {
      const denials = new Denials();
      const announce = (event: AuditEvent): void => {
        // Root receives every user's events, but its desktop should show only its own.
        const notice = event.person === client.person && denials.consider(event, performance.now());
        if (notice) desktop.announce(notice).catch(warn);
      };
      await client.onEvent(announce, { kinds: ['deny'] });
    }
    tell('listening');
    await desktop.ended;
  }).finally(() => desktop.close());
}
