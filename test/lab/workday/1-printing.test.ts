import { mkdirSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { isDeniedOnce, isQuiet } from '../../support/denials.js';
import { hosts, sh, until } from '../../support/guest.js';
import { atWork, roles } from './office.js';

const PRINTERS = { floor: hosts.printer, personnel: hosts.hr, lobby: hosts.intranet };
const LEADS_TO_RESOURCE = (queue) => new RegExp(`print queue ${queue}, because that is in the resource`);

/** Each role's queue, and a job that it is refused with the target and the reason. */
const JOBS = {
  teller: ['floor', 'lp -d personnel /etc/hostname', `${hosts.hr}:631/tcp`, LEADS_TO_RESOURCE('personnel')],
  manager: ['floor', `lp -h ${hosts.internet} -d floor /etc/hostname`, `${hosts.internet}:631/tcp`, /policy manager/],
  contractor: ['lobby', 'lp -d floor /etc/hostname', `${hosts.printer}:631/tcp`, LEADS_TO_RESOURCE('floor')],
};

t.test('printing', { timeout: 900_000 }, async (t) => {
  // cups-daemon comes with no backend.
  mkdirSync('/usr/lib/cups/backend', { recursive: true });
  writeFileSync('/usr/lib/cups/backend/socket', '#!/bin/sh\n', { mode: 0o755 });
  await sh('systemctl start cups');
  for (const [queue, host] of Object.entries(PRINTERS)) await sh(`lpadmin -p ${queue} -E -v socket://${host}`);
  const refuses = async (queue, user) => (await sh(`lpstat -l -p ${queue}`)).includes(user);
  await until('the queues to close', () => refuses('personnel', 'contractor'));

  for (const [user] of roles) {
    await t.test(user, { timeout: 300_000 }, async (t) => {
      await atWork(t, user);
      const [queue, twin, target, reason] = JOBS[user];
      await until('the grant to reach CUPS', async () => !(await refuses(queue, user)));
      await isQuiet(t, user, `setsid -w lp -d ${queue} /etc/hostname`, 'request id');
      await isDeniedOnce(t, user, `setsid -w ${twin}`, target, reason);
    });
  }
});
