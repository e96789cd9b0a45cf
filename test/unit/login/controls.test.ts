// Dual control and handovers while someone is logged in.
import { join } from 'node:path';
import t from 'tap';
import { keyId } from '../../../policy-schema/index.js';
import { FolderStore } from '../../../token/fleet/folder.js';
import { premises, serveFolder } from '../../support/directory.js';
import { put } from '../../support/follower.js';
import { DAY, handOver, now, plainSigner, together } from '../../support/mint.js';
import { until } from '../../support/process.js';
import { loggedIn, startWorkstation, transports } from './workstation.js';

const ended = ({ pulsed }) => until('the grant to end', () => !pulsed.grantOf() && pulsed.lapse);
const resources = { ledgers: { paths: ['/srv/finance'] } };

t.test('a live grant is held to dual control as soon as the site file arrives', async (t) => {
  const workstation = await loggedIn(t, { resources });
  const { bank, pulsed } = workstation;
  await workstation.install(bank.signSite({ serial: 2, 'dual-control': ['ledgers'] }));
  t.match(pulsed.grantOf().ceilings, [{ name: 'dual control' }], 'no link leads it there');
  await workstation.install(bank.signSite({ serial: 3, 'dual-control': ['intranet'] }));
  t.equal(pulsed.grantOf(), undefined);
  t.match([pulsed.lapse, (await workstation.login()).result], [/^it takes two officers/, 'second-signature']);
});

for (const transport of transports) {
  t.test(`over ${transport}, two officers' policy under a new root ends with its token`, async (t) => {
    const workstation = await startWorkstation(t, { 'dual-control': ['intranet'] });
    const { bank, ports, pulsed } = workstation;
    const { root, signedSite } = await handOver(bank, [plainSigner(), plainSigner()], { threshold: 2 });
    await workstation.install(signedSite);
    const by = together(await bank.appoint({}, root), await bank.appoint({ officer: 'second' }, root));
    const sim = await workstation.issue({}, { by, transport });

    const outcomes = new Set();
    for (let at = 1; !outcomes.has('granted'); at += 2) {
      ports.plug(sim, transport).setFault('pull-after', at);
      const { outcome, socket } = workstation.begin();
      // A token that goes before it has been read is waited for.
      socket.on('data', (data) => /Plug in/.test(data) && socket.destroy());
      outcomes.add((await outcome)[0]);
      if (!sim.plugged) await until('no grant', () => !pulsed.grantOf());
    }
    t.ok(outcomes.has('refused'));
    sim.setFault('none');
    sim.unplug();
    ports.plug(sim, transport);
    t.same([(await workstation.login()).result, pulsed.grantOf().signer], ['granted', 'officer and second']);
    sim.unplug();
    t.equal(await ended(workstation), 'the token was removed');
  });
}

t.test('serials and revocations outlive a planned handover, and not a compromise', async (t) => {
  const workstation = await loggedIn(t, {}, { serial: now() + 3600 });
  const { bank, ports, pulsed, sim } = workstation;
  const other = await workstation.issue({ user: 'contractor' });
  await workstation.install(
    bank.revocations({ serial: now() + 9999 * DAY, tokens: [{ user: 'contractor', keyId: keyId(other.key) }] }),
  );
  const planned = await handOver(bank, [plainSigner()], { keep: [bank.officer.appointment] });
  await workstation.install(planned.signedSite);
  t.ok(pulsed.grantOf(), 'the grant goes on');
  await workstation.reboot();
  ports.plug(other);
  t.equal((await workstation.login('contractor')).result, 'revoked');
  await t.rejects(workstation.install(bank.policy({ key: sim.key, serial: now() })), { code: 'superseded' });

  await workstation.login();
  const voided = await handOver(planned, [plainSigner()], { compromised: true });
  await workstation.install(voided.signedSite);
  t.match([pulsed.grantOf(), pulsed.lapse], [undefined, /root that has been replaced/]);
  await workstation.install(bank.revocations({ serial: now() }, voided.root));
  await workstation.install(bank.policy({ key: sim.key, serial: now() }, voided.root));
  await workstation.restart();
  t.equal((await workstation.login()).result, 'granted');
});

t.test('a workstation follows handovers through the directory, which stays current', async (t) => {
  const place = await premises(t);
  const [store, host] = [
    new FolderStore(join(place.folder, 'www')),
    await serveFolder(t, place, join(place.folder, 'www')),
  ];
  const workstation = await loggedIn(t, { directory: { urls: [host.url], ca: place.ca, poll: 1 } });
  const { bank, sim } = workstation;
  await put(store, bank, bank.signedSite, bank.policy({ key: sim.key, serial: 5 }), bank.revocations({}, bank.officer));
  await workstation.login();
  const voided = await handOver(await handOver(bank, [plainSigner()]), [plainSigner()], { compromised: true });
  await put(store, voided, voided.signedSite, bank.policy({ key: sim.key, serial: 2 }, voided.root));
  await until(
    'the new policy',
    async () => (await workstation.login()) && workstation.pulsed.grantOf()?.signer === 'root',
  );
  const { synced } = await workstation.control('show');
  await workstation.login();
  t.ok((await workstation.control('show')).synced > synced);
});
