// What lies between a bank's workstation and its web server: the system's authorities, a proxy and redirects.
import { once } from 'node:events';
import { copyFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { policyName, SITE } from '../../../token/fleet/layout.js';
import { openSource } from '../../../token/fleet/open.js';
import { fetchOne } from '../../../token/fleet/source.js';
import { premises, serveFolder } from '../../support/directory.js';

async function webServer(t) {
  const place = await premises(t);
  writeFileSync(join(place.folder, 'site.signed'), 'the site');
  return { ...place, host: await serveFolder(t, place, place.folder) };
}

async function sourceAt(t, url, ca) {
  const source = await openSource(url, { urls: [], ca });
  t.teardown(() => source.close());
  return async (name = SITE) => (await fetchOne(source, name))?.toString();
}

function setEnvironment(t, variables) {
  const before = { ...process.env };
  t.teardown(() => {
    for (const name of Object.keys(variables)) Reflect.deleteProperty(process.env, name);
    Object.assign(process.env, before);
  });
  Object.assign(process.env, variables);
}

t.test("with no `ca` the system's store decides, as it is now", async (t) => {
  const [{ folder, host }, other] = await Promise.all([webServer(t), premises(t)]);
  const store = join(folder, 'store.pem');
  writeFileSync(store, other.ca);
  setEnvironment(t, { SSL_CERT_FILE: store });
  const fetch = await sourceAt(t, host.url, undefined);
  await t.rejects(fetch(), /self.signed/);
  copyFileSync(join(folder, 'ca.pem'), store);
  t.equal(await fetch(), 'the site');
  await t.rejects((await sourceAt(t, host.url, other.ca))(), /self.signed/, "the site's own authority replaces it");
});

t.test('a redirect is followed to a server that the same authorities vouch for', async (t) => {
  const [front, back] = await Promise.all([webServer(t), webServer(t)]);
  front.host.override = (response, { url }) =>
    response.writeHead(308, { location: new URL(url, back.host.url).href }).end();
  t.equal(await (await sourceAt(t, front.host.url, front.ca + back.ca))(), 'the site');
  await t.rejects((await sourceAt(t, front.host.url, front.ca))(), /self.signed/);
});

t.test('an object store may answer 403 for a policy that it lacks', async (t) => {
  const { host, ca } = await webServer(t);
  host.override = (response) => response.writeHead(403).end();
  t.equal(await (await sourceAt(t, host.url, ca))(policyName('teller')), undefined);
});

t.test('a proxy', async (t) => {
  const { host, ca } = await webServer(t);
  const tunnels = [];
  const proxy = createServer().on('connect', ({ url, headers }, client) => {
    client.on('error', () => {});
    if (headers['proxy-authorization'] !== `Basic ${btoa('desk:secret')}`) return client.end('HTTP/1.1 407 No\r\n\r\n');
    tunnels.push(url);
    const server = connect(Number(url.split(':')[1]), '127.0.0.1', () => client.write('HTTP/1.1 200 OK\r\n\r\n'));
    client.pipe(server.on('error', () => {})).pipe(client);
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => proxy.close());
  const address = `127.0.0.1:${proxy.address().port}`;
  const url = host.url.replace('127.0.0.1', 'directory.test');

  setEnvironment(t, { https_proxy: `http://desk:secret@${address}`, no_proxy: 'other.test' });
  const fetch = await sourceAt(t, url, ca);
  t.strictSame([await fetch(), await fetch(), tunnels], ['the site', 'the site', [new URL(url).host]], 'by one tunnel');
  t.equal(await (await sourceAt(t, host.url, ca))(), 'the site');
  t.equal(tunnels.length, 1, 'which is not used for this machine itself');
  await t.rejects((await sourceAt(t, url, (await premises(t)).ca))(), /self.signed.* \(through the proxy 127/);

  process.env.https_proxy = `http://desk:wrong@${address}`;
  await t.rejects(fetch(), { message: `the proxy ${address} answered 407 Proxy Authentication Required` });
});
