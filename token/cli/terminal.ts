/** Line input and output, and Ctrl-C. */
import { createInterface, type Interface } from 'node:readline';
import { Writable } from 'node:stream';
import { printable } from '../../common/index.js';
import { TokenError } from '../device/index.js';

export interface Terminal {
  /** Whether a person is typing, and so can be asked twice or asked to confirm. */
  readonly interactive: boolean;
  /** Aborted by Ctrl-C. */
  readonly signal: AbortSignal;
  /** Writes data to standard output. The caller has escaped it. */
  print(line: string): void;
  /** Escapes a message and writes it to standard error. */
  say(line: string): void;
  /** One line of input, or undefined at its end. */
  ask(prompt: string, options?: { hidden?: boolean }): Promise<string | undefined>;
  close(): void;
}

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

export function openTerminal(): Terminal {
  const { stdin, stdout, stderr } = process;
  const interactive = stdin.isTTY;
  const abort = new AbortController();
  const cancel = (): void => abort.abort();
  // Each signal is caught only once, so that a second Ctrl-C kills a command that is stuck.
  for (const name of STOP_SIGNALS) process.once(name, cancel);
  let piped: { reader: Interface; lines: AsyncIterator<string> } | undefined;

  async function nextLine(reader: Interface, lines: AsyncIterator<string>): Promise<string | undefined> {
    const stop = (): void => reader.close();
    abort.signal.addEventListener('abort', stop);
    const line = abort.signal.aborted ? undefined : await lines.next();
    abort.signal.removeEventListener('abort', stop);
    if (abort.signal.aborted) throw new TokenError('cancelled');
    return line?.done ? undefined : line?.value;
  }

  async function askPerson(prompt: string, hidden: boolean): Promise<string | undefined> {
    // readline turns off the terminal's echo and echoes to `output` itself. For a secret, that output is discarded.
    const output = hidden ? new Writable({ write: (_chunk, _encoding, done) => done() }) : stderr;
    const reader = createInterface({ input: stdin, output, prompt, terminal: true, historySize: 0 }).on(
      'SIGINT',
      cancel,
    );
    if (hidden) stderr.write(prompt);
    else reader.prompt();
    try {
      return await nextLine(reader, reader[Symbol.asyncIterator]());
    } finally {
      reader.close();
      if (hidden) stderr.write('\n');
    }
  }

  async function askPipe(): Promise<string | undefined> {
    if (!piped) {
      const reader = createInterface({ input: stdin, crlfDelay: Infinity });
      piped = { reader, lines: reader[Symbol.asyncIterator]() };
    }
    return (await nextLine(piped.reader, piped.lines))?.replace(/^\uFEFF/, '');
  }

  return {
    interactive,
    signal: abort.signal,
    print: (line) => void stdout.write(`${line}\n`),
    say: (line) => void stderr.write(`${printable(line)}\n`),
    ask: (prompt, { hidden = false } = {}) => (interactive ? askPerson(printable(prompt), hidden) : askPipe()),
    close() {
      piped?.reader.close();
      for (const name of STOP_SIGNALS) process.off(name, cancel);
    },
  };
}
