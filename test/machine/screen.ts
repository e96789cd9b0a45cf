// The guest's screen, keyboard and pointer, which the host works for a test in the guest. See test/support/screen.ts.
import { mkdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { asRoot, checkout, execute } from './host.js';
import { screenSize, type Guest } from './qemu.js';
import { withTree } from './trees.js';

export type ScreenRequest =
  /** Saves the screen as NAME.png among the run's results, and answers with its words. */
  | { look: string }
  /** Presses these keys together. They have QEMU's names. */
  | { press: string[] }
  | { click: Point };

export interface Point {
  x: number;
  y: number;
}

/** The point is the word's centre. */
export interface Word extends Point {
  text: string;
}

/** Tesseract wants large, dark letters on a light ground, and GNOME's are small and light. */
const ENLARGEMENT = 3;
const READ = `convert png:- -colorspace Gray -negate -resize ${ENLARGEMENT}00% pgm:- |
  OMP_THREAD_LIMIT=1 tesseract - - --psm 11 --dpi 288 -c thresholding_method=2 tsv`;
const POINTER_RANGE = 0x7fff;

async function wordsIn(image: Buffer): Promise<Word[]> {
  const inside = join(checkout, 'test/machine/debian/inside.sh');
  const table = await withTree('gnome', (tree) => execute(asRoot([inside, tree, 'sh', '-c', READ]), { input: image }));
  return table
    .split('\n')
    .slice(1)
    .map((row) => row.split('\t'))
    .filter((columns) => columns[11]?.trim())
    .map((columns) => {
      const [left, top, width, height] = columns.slice(6, 10).map((pixels) => Number(pixels) / ENLARGEMENT);
      return { text: columns[11], x: left + width / 2, y: top + height / 2 };
    });
}

async function click(guest: Guest, { x, y }: Point) {
  const along = (axis: string, share: number) => ({
    type: 'abs',
    data: { axis, value: Math.round(share * POINTER_RANGE) },
  });
  const button = (down: boolean) => ({ type: 'btn', data: { button: 'left', down } });
  const move = [along('x', x / screenSize.width), along('y', y / screenSize.height)];
  for (const events of [move, [button(true)], [button(false)]]) {
    await guest.command('input-send-event', { events });
    await sleep(200);
  }
}

/** Reading takes a processor from the guest, so a screen that has not changed is not read again. */
let lastLook: { image: Buffer; words: Word[] } | undefined;

async function obey(guest: Guest, request: ScreenRequest, out: string) {
  if ('click' in request) return click(guest, request.click);
  if ('press' in request) {
    await guest.command('send-key', { keys: request.press.map((data) => ({ type: 'qcode', data })), 'hold-time': 20 });
    return sleep(100);
  }
  mkdirSync(out, { recursive: true });
  const filename = join(out, `${basename(request.look)}.png`);
  await guest.command('screendump', { filename, format: 'png' });
  const image = readFileSync(filename);
  if (!lastLook?.image.equals(image)) lastLook = { image, words: await wordsIn(image) };
  return lastLook.words;
}

/** Answers each line of JSON from the guest with one of its own. It ends only by throwing, as when the guest stops. */
export async function serveScreen(guest: Guest, out: string): Promise<never> {
  for (;;) {
    const request = JSON.parse(await guest.readLine('screen'));
    guest.ports.screen.write(`${JSON.stringify((await obey(guest, request, out)) ?? null)}\n`);
  }
}
