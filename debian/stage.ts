// stage.js FOLDER: lays out the package's files.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { launcher, manifestOf, place, productFiles, runtimeFiles, thisTree } from '../daemon/setup/layout.js';

const docs = '/usr/share/doc/pulse-mac';
const prefix = resolve(process.execPath, '../..');
const nodeLicence = ['LICENSE', 'share/doc/node/LICENSE', 'share/doc/nodejs/LICENSE', 'share/doc/nodejs/copyright']
  .map((name) => resolve(prefix, name))
  .find(existsSync);

if ((process.config.variables as Record<string, unknown>).node_shared) {
  console.error(`${process.execPath} needs libnode, so it cannot be bundled. Build with a self-contained Node.`);
  process.exit(1);
}

place(
  [
    ...productFiles(thisTree),
    ...runtimeFiles(thisTree),
    ...Object.keys(manifestOf(thisTree).bin).map((name) => launcher('/usr/bin', name, thisTree)),
    { path: `${docs}/copyright`, from: resolve(thisTree, 'debian/copyright') },
    ...(nodeLicence ? [{ path: `${docs}/node-licence`, from: nodeLicence }] : []),
  ],
  process.argv[2],
);
