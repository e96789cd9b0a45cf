// Runs the commands that the manual shows.
//
// In a `console` block, a line that starts with `$ ` (anyone) or `# ` (root) is a command, and a backslash continues it.
// It must exit 0, unless it ends with a comment such as `# exits 1`. The lines below it must each appear in its output,
// in order; spacing is free, and `…` stands for anything.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Test } from 'tap';
import { checkout } from '../machine/host.js';
import { run, type Options } from './process.js';

export interface Example {
  /** The nearest heading above. */
  section: string;
  root: boolean;
  command: string;
  status: number;
  shown: string[];
}

export function examplesIn(markdown: string) {
  const examples: Example[] = [];
  let section = '';
  let fence: string | undefined;
  for (const line of markdown.replace(/\\\n\s*/g, '').split('\n')) {
    const text = line.trim();
    if (text.startsWith('```')) fence = fence === undefined ? text.slice(3) : undefined;
    else if (fence === undefined) section = /^#+ (.*)/.exec(line)?.[1] ?? section;
    else if (fence === 'console' && /^[$#] /.test(text)) {
      const status = Number(/# exits (\d+)$/.exec(text)?.[1] ?? 0);
      examples.push({ section, root: text[0] === '#', command: text.slice(2), status, shown: [] });
    } else if (fence === 'console' && text) examples.at(-1)?.shown.push(text);
  }
  return examples;
}

/** The first of the shown lines that the output lacks. */
export function missingFrom(output: string, shown: string[]) {
  const squeeze = (text: string) => text.replace(/\s+/g, ' ').trim();
  let rest = squeeze(output);
  return shown.find((line) =>
    line
      .split('…')
      .map(squeeze)
      .some((piece) => {
        const at = rest.indexOf(piece);
        rest = rest.slice(at + piece.length);
        return at < 0;
      }),
  );
}

export interface PageOptions extends Options {
  /** Only the commands under these headings. */
  sections?: string[];
  /** Sets the scene for a command. It may return a command line to run in its place, such as one from `asUser`. */
  before?: (example: Example, shell: string[]) => unknown;
}

/** Runs a page's commands in order, each in a shell of its own, with the checkout's five commands on the PATH. */
export async function testPage(t: Test, page: string, { sections, before, ...options }: PageOptions = {}) {
  const all = examplesIn(readFileSync(join(checkout, page), 'utf8'));
  const examples = all.filter(({ section }) => sections?.includes(section) ?? true);
  t.ok(examples.length > 0, `${page} shows commands`);
  // In the lab they are installed.
  const PATH = process.env.LAB_KERNEL ? process.env.PATH : `${join(checkout, 'build/bin')}:${process.env.PATH}`;

  for (const example of examples) {
    const shell = ['bash', '-o', 'pipefail', '-c', `exec 2>&1; ${example.command}`];
    const replacement = await before?.(example, shell);
    const command = Array.isArray(replacement) ? replacement : shell;
    const { status, stdout, stderr } = await run(command, { ...options, env: { PATH: `${PATH}`, ...options.env } });
    const found = { status, missing: missingFrom(stdout + stderr, example.shown) };
    t.strictSame(found, { status: example.status, missing: undefined }, example.command, { output: stdout + stderr });
  }
}
