import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createConnection, createServer } from 'node:net';
import packets from 'dns-packet';
import fc from 'fast-check';
import t from 'tap';
import {
  encodeQuery,
  encodeReply,
  failure,
  Frames,
  parseQuery,
  parseResponse,
} from '../../../daemon/names/messages.js';
import { DnsServer, LIMITS } from '../../../daemon/names/server.js';
import { askServers, serversIn } from '../../../daemon/names/upstream.js';
import { dnsClient, queryFor } from '../../support/dns.js';

const address = (name, data) => ({ name, type: 'A', class: 'IN', ttl: 60, data });

t.test('no damaged message throws, or passes for another name', async (t) => {
  const query = queryFor('api.rates.example');
  const response = encodeReply(
    parseQuery(query),
    { rcode: 0, records: [address('api.rates.example', '8.8.8.8')] },
    'udp',
  );
  const damaged = (bytes) =>
    fc
      .tuple(fc.array(fc.tuple(fc.nat(bytes.length - 1), fc.nat(255)), { maxLength: 3 }), fc.nat(bytes.length * 2))
      .map(([changes, length]) => {
        const copy = Buffer.from(bytes);
        for (const [at, value] of changes) copy[at] = value;
        return copy.subarray(0, length);
      });
  const holds = (asked, answered) => {
    parseResponse(answered, query);
    const parsed = parseQuery(asked);
    if (parsed && encodeReply(parsed, failure(3), 'udp').readUInt16BE() !== asked.readUInt16BE()) return false;
    if (!parsed?.name) return true;
    const sent = encodeQuery(1, parsed.name, parsed.type, { edns: false });
    return (
      sent.toString('latin1', 12, sent.length - 4) ===
      parsed.start.toString('latin1', 12, parsed.start.length - 4).toLowerCase()
    );
  };
  fc.assert(fc.property(damaged(query), damaged(response), holds), { seed: 53, numRuns: 1000 });

  const dotted = Buffer.from(queryFor('secretXrates.example').toString('latin1').replace('X', '.'), 'latin1');
  t.equal(parseQuery(dotted).name, undefined, 'a dot within a label makes no name');
  t.equal(parseQuery(queryFor('bank.example', 'AXFR')).fault, 4);
  t.equal(parseResponse(response, queryFor('api.other.example')), undefined);
});

t.test('a long answer', async (t) => {
  const name = `${'a'.repeat(60)}.cdn.example`;
  const addresses = Array.from({ length: 40 }, (_, at) => address(name, `8.8.8.${at}`));
  const reply = { rcode: 0, records: [{ name: 'a.example', type: 'CNAME', data: name }, ...addresses] };
  const sent = (answer, transport) => packets.decode(encodeReply(parseQuery(queryFor('a.example')), answer, transport));
  t.match(sent(reply, 'udp'), { flag_tc: false, answers: { length: 30, 0: { name: 'a.example', data: '8.8.8.0' } } });
  t.equal(sent(reply, 'tcp').answers.length, 41);
  t.ok(
    sent({ rcode: 0, records: [{ name: 'a.example', type: 'TXT', data: Array(3).fill('x'.repeat(200)) }] }, 'udp')
      .flag_tc,
  );
});

t.test('the servers are asked over TCP when a datagram is cut short, and a forgery is ignored', async (t) => {
  const answer = (bytes, more) =>
    packets.encode({ ...packets.decode(bytes), type: 'response', additionals: [], ...more });
  const streams = createServer((socket) =>
    socket
      .on('error', () => {})
      .on('data', (data) =>
        socket.end(Frames.wrap(answer(data.subarray(2), { answers: [address('a.example', '8.8.8.8')] }))),
      ),
  );
  await once(streams.listen(0, '127.0.0.1'), 'listening');
  const { port } = streams.address();
  const datagrams = createSocket('udp4').on('message', (bytes, from) => {
    const forged = answer(bytes, { id: bytes.readUInt16BE() ^ 1, answers: [address('a.example', '6.6.6.6')] });
    for (const reply of [forged, answer(bytes, { flags: packets.TRUNCATED_RESPONSE })])
      datagrams.send(reply, from.port, from.address);
  });
  await once(datagrams.bind(port, '127.0.0.1'), 'listening');
  t.teardown(() => (streams.close(), datagrams.close()));
  t.match(await askServers([{ address: '127.0.0.1', port }], 'a.example', 1), {
    ttl: 60,
    records: [{ data: '8.8.8.8' }],
  });
  t.strictSame(serversIn('# nameserver 1.1.1.1\nnameserver fd00::1 #x\nnameserver bad\n'), [
    { address: 'fd00::1', port: 53 },
  ]);
});

t.test("a person's queries are bounded", async (t) => {
  const waiting = [];
  const server = new DnsServer(() => new Promise((resolve) => waiting.push(resolve)));
  const spare = createServer();
  await once(spare.listen(0, '127.0.0.1'), 'listening');
  const { port } = spare.address();
  await once(spare.close(), 'close');
  await server.listen(port);
  t.teardown(() => server.close());

  const many = (count) => Buffer.concat(Array(count).fill(Frames.wrap(queryFor('a.example'))));
  const stream = createConnection(port, '127.0.0.1').on('error', () => {});
  stream.write(many(LIMITS.queriesAtOnce + 1));
  t.equal(packets.streamDecode((await once(stream, 'data'))[0]).rcode, 'SERVFAIL');
  t.equal(waiting.length, LIMITS.queriesAtOnce);
  t.equal(await dnsClient(t, () => port).ask('a.example'), 'SERVFAIL');
  stream.write(many(20 * LIMITS.queriesPerSecond));
  await new Promise((resolve) => stream.resume().on('close', resolve));
  t.pass('a flood ends its connection');
});
