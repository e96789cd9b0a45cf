import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { issueTicket } from '../../../token/login/grants/tickets.js';
import { until } from '../../support/process.js';
import { startWorkstation } from '../login/workstation.js';
import { frozenToken } from './replay.js';
import { bytesOf, frozenBank, jsonOf, sample } from './support.js';

async function stopped(t) {
  const workstation = await startWorkstation(t, {}, { bank: frozenBank() });
  await workstation.stop();
  rmSync(workstation.paths.state, { recursive: true });
  cpSync(sample('service/state'), workstation.paths.state, { recursive: true });
  return workstation;
}

t.test("the token service's serials, revocations and kept policies still bind", async (t) => {
  const workstation = await stopped(t);
  await workstation.start();
  t.match(await workstation.control('show'), {
    serials: [{ user: 'teller', serial: 6 }],
    revocations: [
      { signer: 'officer', serial: 1700000100, entries: 1 },
      { signer: 'root', serial: 1700000200, entries: 2 },
    ],
  });
  const outcomes = [];
  for (const name of ['piv', 'pin-only', 'fido2']) {
    workstation.ports.unplugAll();
    workstation.ports.plug(frozenToken(name));
    outcomes.push((await workstation.login('teller', { answer: () => '246810' })).result);
  }
  t.strictSame(outcomes, ['revoked', 'superseded', 'granted']);
  t.equal(workstation.pulsed.grantOf().serial, 6, 'the kept policy is newer than that on the token');
  const listed = (record: Buffer) => record.toString().match(/^(user|group) .*/gm);
  t.strictSame(
    listed(readFileSync(workstation.paths.record)),
    listed(bytesOf('service/governed')),
    'and governs the same people',
  );
});

t.test('a login that the earlier service admitted is taken over', async (t) => {
  const workstation = await stopped(t);
  const saved = jsonOf('service/seats.json');
  // Its process has long gone, so this one stands in.
  const [ticket] = saved.seats[0].tickets;
  Object.assign(ticket, { ...issueTicket(process.pid), id: ticket.id });
  writeFileSync(join(dirname(workstation.paths.controlSocket), 'seats.json'), JSON.stringify(saved));
  workstation.ports.plug(frozenToken('fido2'));
  await workstation.pulsed.call('grants.set', { user: 'teller', serial: 6, data: 'pulse-token' });
  await workstation.start();
  const { until: first } = workstation.pulsed.grantOf();
  t.ok(await until('a renewal', () => workstation.pulsed.grantOf().until > first));
  await workstation.call(`pulse-login 1\tlogout\t${ticket.id}\n`).outcome;
  t.equal(workstation.pulsed.lapse, 'the user logged out');
});
