// The domain's part in a login, with a made-up controller and made-up credential caches.
import { once } from 'node:events';
import t from 'tap';
import { until } from '../../support/process.js';
import { startWorkstation } from './workstation.js';

const certificate = (name, { fits = true, validTo = '2100-01-01' } = {}) => ({
  name,
  validFrom: '2020-01-01',
  validTo,
  checkPrivateKey: () => fits,
});

async function inDomain(t, options = {}) {
  const domain = {
    account: { principal: 'Teller@BANK.EXAMPLE', controller: 'dc1', certificates: [certificate('own')] },
    asked: [],
    answer: async () => domain.account,
    isLocal: async () => false,
    lookUp: (_site, name) => (domain.asked.push(name), domain.answer()),
  };
  const caches = {
    held: new Map(),
    seconds: 36_000,
    beforeFilling: async (signal) => void signal,
    async fill(request, signal) {
      await caches.beforeFilling(signal);
      caches.held.set(request.uid, request);
      return caches.seconds;
    },
    destroy: async (uid) => void caches.held.delete(uid),
  };
  const site = { domain: { realm: 'BANK.EXAMPLE' } };
  const workstation = await startWorkstation(t, site, { domain, caches, firstRetryMs: 5, ...options });
  const sim = workstation.ports.plug(await workstation.issue());
  const ticket = () => caches.held.get(workstation.pulsed.uids.teller);
  return Object.assign(workstation, { domain, caches, sim, ticket });
}

t.test('a login gives a ticket, which is replaced in time, outlasts a restart and goes with the grant', async (t) => {
  const { domain, caches, ticket, sim, ...workstation } = await inDomain(t);
  domain.account.certificates.push(certificate('older', { validTo: '2099-01-01' }));
  domain.account.certificates.push(certificate('another token', { fits: false, validTo: '2101-01-01' }));
  caches.seconds = 0.01;
  t.has(await workstation.login(), { result: 'granted', told: ['Touch the sensor'] });
  const first = ticket();
  t.match(first, { principal: 'Teller@BANK.EXAMPLE', kdc: 'dc1', certificate: { name: 'own' } });
  await until('a new ticket', () => ticket() !== first);

  await workstation.restart();
  await workstation.renewalRound();
  t.ok(ticket());
  await workstation.stop();
  sim.unplug();
  await workstation.start();
  t.ok(await until('the ticket to go', () => !ticket()));
});

t.test('a ticket that arrives after the end of its grant is destroyed', async (t) => {
  const { caches, ticket, sim, login } = await inDomain(t);
  caches.beforeFilling = async (signal) => void (await Promise.all([once(signal, 'abort'), sim.unplug()]));
  const destroy = t.capture(caches, 'destroy', caches.destroy);
  await login();
  await until('the cache to be destroyed', () => destroy.calls.length > 0);
  t.notOk(ticket());
});

t.test('a closed account gets no grant, and a local one is not asked about', async (t) => {
  const { domain, pulsed, login, ticket } = await inDomain(t);
  domain.account.closed = 'is disabled';
  t.has(await login(), { result: 'account-closed', authtok: undefined });
  t.notOk(pulsed.grantOf());
  domain.isLocal = async () => true;
  t.has(await login(), { result: 'granted' });
  t.strictSame([domain.asked, ticket()], [['teller'], undefined]);
});

t.test('with no controller the login goes on, and the ticket follows', async (t) => {
  const { domain, pulsed, login, ticket } = await inDomain(t);
  const { answer } = domain;
  domain.answer = () => Promise.reject(new Error('dc1 is out of reach'));
  t.match(await login(), { result: 'granted', told: [/Touch/, /no Kerberos ticket yet: dc1 is out of reach/] });
  await until('more attempts', () => domain.asked.length > 2);
  t.equal(pulsed.events.filter(({ message }) => /out of reach/.test(message)).length, 1, 'it is logged once');
  domain.answer = answer;
  t.ok(await until('the ticket', ticket));
});

t.test('a controller that hangs, and an account with no certificate, leave the login as it was', async (t) => {
  const { domain, login, ticket } = await inDomain(t, { domainPatienceMs: 20 });
  domain.account.certificates = [];
  t.has(await login(), { result: 'granted', told: ['Touch the sensor'] });
  domain.answer = () => new Promise(() => {});
  t.has(await login(), { result: 'granted', told: ['Touch the sensor'] });
  t.notOk(ticket());
});

t.test('the person is told of a certificate that has expired', async (t) => {
  const { domain, login } = await inDomain(t);
  domain.account.certificates = [certificate('own', { validTo: '2021-01-01' })];
  t.match((await login()).told[1], /certificate expired on 2021/);
});
