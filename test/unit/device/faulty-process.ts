// A device process in which the id of a device selects a fault.
import { existsSync, rmSync } from 'node:fs';
import { Socket } from 'node:net';
import { serve } from '../../../token/device/process/serve.js';
import { send } from '../../../token/device/process/wire.js';

const stream = new Socket({ fd: 3 });
const never = () => new Promise<never>(() => {});
/** Ends the process if its folder has a file of this name, which it removes. */
function crashOnce(name: string) {
  if (!existsSync(`${process.argv[2]}/${name}`)) return;
  rmSync(`${process.argv[2]}/${name}`);
  process.exit(1);
}

const reads = {
  crash: () => process.exit(1),
  flood: () => (stream.write('x'.repeat(4 << 20)), never()),
  rubbish: () => (stream.write('{"event":"error","code":"constructor"}\n'), never()),
  text: () => 'not bytes',
  escape: () => Promise.reject('\x1b[2J'),
  leak: () => Array.from({ length: 30 }, () => send(stream, { event: 'leak' })) && Buffer.of(1),
};

const sound = () => (crashOnce('read'), Buffer.of(1));

await serve(stream, {
  listen() {},
  list: async () => (crashOnce('list'), [{ id: `${process.pid}`, name: Object.keys(process.env).join() }]),
  open: async (id) =>
    ({ device: { id, name: id }, read: async () => (reads[id] ?? sound)(), close: async () => {} }) as never,
  cardRemoval: async (_signal, id) => (id === 'ejected' ? undefined : never()),
});
