// One more mock host, which no test ever allows. Anything that it receives is a leak.
import { existsSync, writeFileSync } from 'node:fs';
import { packetsAt, sh } from '../../support/guest.js';

export const forbidden = { 4: '203.0.113.66', 6: '2001:db8::66' };

export async function leakedPackets() {
  if (!existsSync('/run/lab/forbidden')) {
    await sh(
      `ip -netns internet address add ${forbidden[4]}/24 dev eth0 && ip -netns internet address add ${forbidden[6]}/64 dev eth0 nodad preferred_lft 0`,
    );
    writeFileSync('/run/lab/forbidden', '');
  }
  return (await packetsAt(forbidden[4])) + (await packetsAt(forbidden[6]));
}
