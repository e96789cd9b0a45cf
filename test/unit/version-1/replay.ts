// Plays the client's half of a recorded conversation on a bare socket, and returns what the server says today.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createConnection } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { loadState, SimulatedToken } from '../../../firmware-sim/index.js';
import { until } from '../../support/process.js';
import { workstation } from '../../support/pulsed.js';
import { frozenBank, sample } from './support.js';

/** A step is a request (`sends`), the wait for a notice (`awaits`), or a call by the user's other process (`tries`). */
export async function replayPlugins(t, steps) {
  const { rootPem, signedSite } = frozenBank();
  const box = await workstation(t, null, ({ paths }) => {
    writeFileSync(join(paths.config, 'root.pem'), rootPem);
    writeFileSync(join(paths.config, 'site.signed'), signedSite);
  });
  box.spawn('teller', { pid: 500 });
  const clients = new Map();
  const results = [];
  for (const { user, sends, awaits, tries } of steps) {
    if (tries) {
      void box.kernel.attempt(500, tries);
      results.push(undefined);
      continue;
    }
    if (!clients.has(user)) {
      box.actAs(box.spawn(user));
      const client = { socket: createConnection(box.socket).on('error', () => {}), heard: [] };
      createInterface(client.socket).on('line', (line) => client.heard.push(JSON.parse(line)));
      clients.set(user, client);
    }
    const { socket, heard } = clients.get(user);
    if (sends) socket.write(`${JSON.stringify(sends)}\n`);
    const isAwaited = (message) => (sends ? message.id === sends.id : message.notice === awaits);
    await until(awaits ?? sends.method, () => heard.some(isAwaited));
    results.push(...heard.splice(heard.findIndex(isAwaited), 1));
  }
  for (const { socket } of clients.values()) socket.destroy();
  return results;
}

export function frozenToken(name) {
  const token = new SimulatedToken(loadState(sample(`tokens/${name}.sim`)));
  token.setFingers('teller');
  return token;
}

/** A step may plug a token in first. TICKET stands for the last ticket, which is random. */
export async function replayLogins(bench, steps) {
  const results = [];
  let ticket = 'TICKET';
  for (const { token, sends, answers } of steps) {
    if (token) {
      bench.ports.unplugAll();
      bench.ports.plug(frozenToken(token));
    }
    const socket = createConnection(bench.paths.loginSocket);
    const heard = [];
    socket.write(`${sends.replace('TICKET', ticket)}\n`);
    createInterface(socket).on('line', (line) => {
      const fields = line.split('\t');
      if (fields[0] === 'secret') socket.write(`${answers}\n`);
      if (fields[0] === 'granted') ticket = fields[2];
      if (fields[0] !== 'working') heard.push(line.replace(ticket, 'TICKET'));
    });
    await once(socket, 'close');
    results.push(heard);
  }
  return results;
}

export async function replayControl(bench, steps) {
  const results = [];
  for (const { sends } of steps) {
    const socket = createConnection(bench.paths.controlSocket);
    socket.write(`${JSON.stringify(sends)}\n`);
    results.push(JSON.parse((await once(createInterface(socket), 'line'))[0]));
    socket.destroy();
  }
  return results;
}
