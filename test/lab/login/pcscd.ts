// pcscd and its other clients.
import { once } from 'node:events';
import { chmodSync, mkdirSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { helper, sh, start } from '../../support/guest.js';

export const startPcscd = () => sh('systemctl reset-failed pcscd pcscd.socket; systemctl start pcscd.socket pcscd');
export const stopPcscd = () => sh('systemctl stop pcscd.socket pcscd');

/** Answers a client's greeting with protocol version 4.4 and the result that a polkit refusal gives. */
export async function refusingPcscd() {
  const path = '/run/pcscd/pcscd.comm';
  const refusal = Buffer.from('04000000040000006a001080', 'hex');
  const server = createServer((client) => client.on('error', () => {}).once('data', () => client.write(refusal)));
  mkdirSync('/run/pcscd', { recursive: true });
  rmSync(path, { force: true });
  await once(server.listen(path), 'listening');
  chmodSync(path, 0o666);
  return server;
}

/** Connects to the card as card-client.c describes, and stays until `leave`. */
export async function otherProgram(t, ...args: string[]) {
  const client = start([helper('login/card-client'), ...args]);
  const leave = () => (client.child.stdin.end(), client.result);
  t.teardown(leave);
  await client.expect(/ready/);
  return { leave, output: client.output, send: (apdu: string) => client.child.stdin.write(`${apdu}\n`) };
}
