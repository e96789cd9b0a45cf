// A controller on loopback that misbehaves, and a security context that only marks what it is given.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import fc from 'fast-check';
import t from 'tap';
import { askController } from '../../../token/domain/controllers.js';
import { rememberingLookup } from '../../../token/fleet/addresses.js';
import { sealedByKerberos } from '../../../token/fleet/ldap-kerberos.js';
import { withLength } from '../../../token/kerberos/frames.js';

const marked = (letter, bytes) => Buffer.concat([Buffer.from(letter), bytes]);
const protection = sealedByKerberos(['machine'], async () => ({
  firstToken: Buffer.from('ticket'),
  finish: async () => {},
  sign: async (bytes) => marked('s', bytes),
  seal: async (bytes) => marked('w', bytes),
  unwrap: async (token) => ({ bytes: token.subarray(1), wasSealed: token.toString('latin1', 0, 1) === 'w' }),
}));

const element = (tag, ...parts) => Buffer.concat([Buffer.of(tag, Buffer.concat(parts).length), ...parts]);
const result = (id, tag, code, ...more) =>
  element(0x30, element(2, id), element(tag, element(10, Buffer.of(code)), element(4), element(4), ...more));
const bindReply = (code, credentials = Buffer.of()) => result(Buffer.of(1), 0x61, code, element(0x87, credentials));
const offering = (layers) => [bindReply(14), bindReply(14, marked('s', Buffer.of(layers, 0, 16, 0))), bindReply(0)];
/** Answers a sealed search, whose id follows the frame's length, the mark and two headers. */
const searchDone = (letter) => (request) =>
  withLength(marked(letter, result(request.subarray(9, 9 + request[8]), 0x65, 0)));

/** Gives one reply to each request, and hangs up after the last unless that is null. */
async function controller(t, script: () => unknown[]) {
  const server = createServer((socket) => {
    const replies = script();
    socket.on('error', () => {});
    socket.on('data', (request) => {
      const reply = replies.shift();
      if (reply) socket.write(typeof reply === 'function' ? reply(request) : reply);
      if (reply !== null && replies.length === 0) socket.end();
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.teardown(() => server.close());
  return `ldap://127.0.0.1:${server.address().port}`;
}

function search(...urls) {
  const site = { domain: { realm: 'BANK.EXAMPLE' }, directory: { kind: 'active-directory', urls } };
  return askController(site, async (client) => (await client.search('dc=a')).searchEntries, protection);
}

const HONEST = [...offering(7), searchDone('w'), null];

t.test('only a sealed connection is used', async (t) => {
  const against = async (replies) => search(await controller(t, () => [...replies]));
  t.strictSame(await against(HONEST), []);
  await t.rejects(against(offering(3)), { code: 'not-prepared', message: /will not seal/ });
  await t.rejects(against([...offering(7), searchDone('s'), null]), { code: 'bad-reply', message: /not sealed/ });
  await t.rejects(against([bindReply(0), null]), { code: 'denied' }, 'success before the server has proved itself');
  await t.rejects(against([bindReply(49), null]), { code: 'denied', message: /code 49/ });
});

t.test('a controller that fails or hangs is passed over', async (t) => {
  const [broken, hung, honest] = await Promise.all(
    [[], [null], HONEST].map((replies) => controller(t, () => [...replies])),
  );
  t.strictSame(await search(broken, honest), []);
  t.strictSame(await search(hung, honest), []);
});

t.test('a damaged reply to the bind ends in a clear error', async (t) => {
  let replies;
  const url = await controller(t, () => replies);
  async function holds(step, at, byte) {
    replies = offering(7).slice(0, step + 1);
    replies[step][at % replies[step].length] = byte;
    return (await search(url).catch((error) => error)).name === 'FleetError';
  }
  await t.resolves(fc.assert(fc.asyncProperty(fc.nat(2), fc.nat(), fc.nat(255), holds), { seed: 1, numRuns: 60 }));
});

t.test('a slow or failing resolver gives way to the last addresses, and a name that is gone does not', async (t) => {
  const at = (address) => async () => [{ address, family: 4 }];
  const failing = (code) => () => Promise.reject(Object.assign(new Error(code), { code }));
  let resolve;
  const lookup = promisify(rememberingLookup(() => resolve()));
  const given = (behaviour) => ((resolve = behaviour), lookup('dc1', {}));
  await t.rejects(given(failing('EAI_AGAIN')));
  t.equal(await given(at('10.0.0.1')), '10.0.0.1');
  t.equal(await given(at('10.0.0.2')), '10.0.0.2');
  t.equal(await given(failing('EAI_AGAIN')), '10.0.0.2');
  await t.rejects(given(failing('ENOTFOUND')));
  t.equal(await given(() => sleep(600, [])), '10.0.0.2');
});
