// What a person's resolver costs, with 100,000 denied names in the site: `node dist/test/bench/look-ups.js`.
// It runs the real pulsed in this process, on a made-up kernel, so it needs no guest and no root.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { dnsClient, madeUpServers, queryFor } from '../support/dns.js';
import { UIDS, workstation } from '../support/pulsed.js';

const ROUNDS = 2000;
const REST_SECONDS = 35;
const teardowns = [];
const scope = { teardown: (work) => teardowns.push(work) };

async function medianMs(exchange) {
  const [query, times] = [queryFor('api.rates.example'), []];
  for (let round = 0; round < ROUNDS; round++) {
    await sleep(2);
    const began = performance.now();
    await exchange(query);
    times.push(performance.now() - began);
  }
  return times.sort((a, b) => a - b)[ROUNDS / 2];
}

const blocked = Array.from({ length: 100_000 }, (_, number) => `ads-${number}.example`);
const site = {
  dns: { internal: ['bank.example'] },
  zones: { intranet: ['10.20.0.0/16'], blocked },
  always: [{ deny: ['connect'], to: ['blocked'] }],
};
let polled = 0;
const box = await workstation(scope, site, (made) => {
  made.askDns = madeUpServers({ 'api.rates.example': '203.0.113.10' }, [], 3600);
  made.dns.get = () => void polled++;
});
const began = performance.now();
await box.grant('teller', [{ allow: 'connect', to: '*.rates.example' }]);
console.log(`a grant: ${(performance.now() - began).toFixed(0)} ms`);

const echo = createSocket('udp4').on('message', (bytes, { port }) => echo.send(bytes, port, '127.0.0.1'));
await once(echo.bind(0, '127.0.0.1'), 'listening');
const cached = await medianMs(dnsClient(scope, () => box.kernel.ports.get(UIDS.teller)).exchange);
const floor = await medianMs(dnsClient(scope, () => echo.address().port).exchange);
console.log(`a cached answer: ${cached.toFixed(3)} ms, of which ${floor.toFixed(3)} ms is the loopback round trip`);

const before = process.cpuUsage();
await sleep(REST_SECONDS * 1000);
const { user, system } = process.cpuUsage(before);
console.log(
  `at rest for ${REST_SECONDS} s: ${((user + system) / 1000).toFixed(0)} ms of processor time, ${polled} look-ups`,
);
for (const work of teardowns) await work();
echo.close();
