// Whole programs, run by the teller.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { asUser } from '../support/guest.js';
import { type Costs, inRootCgroup } from './meter.js';
import { homes, makeNew, repositories } from './stage.js';

interface Program {
  command: string[];
  /** The folder that it walks. */
  tree?: string;
  /** What it leaves behind. */
  output?: string;
}

const stopwatchProgram = '/lab/src/build/bench/stopwatch';
const [ROUNDS, PAUSE_MS] = [5, 200];

function walks(place: string, tree: string): [string, Program][] {
  const output = `${homes[place] ?? homes.home}/output`;
  return [
    [`grep-${place}`, { tree, command: ['/usr/bin/grep', '-r', 'part4/part2/part1', `${tree}/src`] }],
    [`cp-${place}`, { tree, output, command: ['/usr/bin/cp', '-r', `${tree}/src`, output] }],
    [`tar-${place}`, { tree, output, command: ['/usr/bin/tar', '-cf', output, '-C', tree, 'src'] }],
    [`git-${place}`, { tree, command: ['/usr/bin/git', '-C', tree, '--no-optional-locks', 'status'] }],
  ];
}

const bytes = `${homes.home}/bytes`;

export const programs: Record<string, Program> = {
  ...Object.fromEntries(Object.entries(repositories).flatMap(([place, tree]) => walks(place, tree))),
  loop: { command: ['/bin/sh', '-c', 'i=0; while [ $((i += 1)) -le 400 ]; do /usr/bin/true || exit; done'] },
  dd: {
    output: bytes,
    command: ['/usr/bin/dd', 'if=/usr/bin/dd', `of=${bytes}`, 'bs=1', 'count=2000', 'status=none'],
  },
};

/** Nothing here polls, since whatever runs meanwhile is counted. */
function stopwatch([program, ...args]: string[]) {
  const child = spawn(program, args, { stdio: ['pipe', 'pipe', 'inherit'] });
  const closed = once(child, 'close');
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return {
    async time(command: string[]) {
      child.stdin.write(`${command.join('\t')}\n`);
      const { done, value } = await lines.next();
      if (done) throw new Error(`${command.join(' ')} failed`);
      return Number(value);
    },
    /** Returns whatever else is printed. */
    async stop() {
      let rest = '';
      child.stdin.end();
      child.stdout.removeAllListeners('data').on('data', (data) => (rest += data));
      await closed;
      return rest;
    },
  };
}

/** `around` makes the command line that runs the stopwatch. */
export async function repeat(names: string[], count: number, pauseMs: number, around: (command: string[]) => string[]) {
  const [chores, user] = [stopwatch([stopwatchProgram, '0']), stopwatch(around([stopwatchProgram, `${pauseMs}`]))];
  const least: Costs = {};
  try {
    for (const name of names) {
      const { command, tree, output } = programs[name];
      for (let round = 0; round < count; round++) {
        if (tree) makeNew(tree);
        least[name] = Math.min(least[name] ?? Infinity, await user.time(command));
        if (output) await chores.time(['/usr/bin/rm', '-r', output]);
        if (output) await chores.time(['/usr/bin/sync']);
      }
    }
  } catch (error) {
    await user.stop();
    throw error;
  } finally {
    await chores.stop();
  }
  return { least, printed: await user.stop() };
}

export async function programCosts(which = Object.keys(programs), wrapper: string[] = []) {
  const around = (command: string[]) => [...inRootCgroup, ...asUser('teller', [...wrapper, ...command])];
  return (await repeat(which, ROUNDS, PAUSE_MS, around)).least;
}
