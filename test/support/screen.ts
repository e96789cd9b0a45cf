// The screen, keyboard and pointer of a guest that has a desktop. The host works them: see test/machine/screen.ts.
import { open } from 'node:fs/promises';
import type { ScreenRequest, Word } from '../machine/screen.js';
import { until } from './process.js';

const KEY_NAMES = { ' ': 'spc', '\n': 'ret', '-': 'minus', '.': 'dot', '/': 'slash' };

let port;

async function ask(request: ScreenRequest) {
  port ??= await open('/dev/virtio-ports/screen', 'r+');
  await port.write(`${JSON.stringify(request)}\n`);
  let reply = '';
  while (!reply.endsWith('\n')) {
    const { buffer, bytesRead } = await port.read();
    reply += buffer.toString('utf8', 0, bytesRead);
  }
  return JSON.parse(reply);
}

/** Presses keys together, by QEMU's names for them. */
export const press = (...keys: string[]) => ask({ press: keys });

/** Types lower-case letters, digits and a few marks. */
export async function type(text: string) {
  for (const character of text) await press(KEY_NAMES[character] ?? character);
}

/**
 * Waits until the screen shows the text, and gives the word at which it starts. Spaces do not count, since they are
 * often misread. The last look is kept as NAME.png.
 */
export function see(wanted: string, name: string, seconds = 240): Promise<Word> {
  const find = async () => {
    const words: Word[] = await ask({ look: name });
    const texts = words.map(({ text }) => text);
    let offset = texts.join('').indexOf(wanted.replaceAll(' ', ''));
    if (offset < 0) throw new Error(`the screen reads: ${texts.join(' ')}`);
    return words.find(({ text }) => (offset -= text.length) < 0);
  };
  return until(`"${wanted}" on the screen`, find, seconds);
}

export const click = async (text: string, name: string) => ask({ click: await see(text, name) });
