// Drives probe.c, and spells the structures that its system calls take.
import { spawn } from 'node:child_process';
import { copyFileSync, mkdirSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { createInterface } from 'node:readline';
import { parseAddress } from '../../../policy-schema/index.js';
import { helper, until } from '../../support/guest.js';

export const AF = { unspec: 0, unix: 1, inet: 2, inet6: 10, netlink: 16, packet: 17, alg: 38, vsock: 40 };
export const SOCK = { stream: 1, dgram: 2, raw: 3, seqpacket: 5, nonblock: 0o4000 };
export const IPPROTO = {
  icmp: 1,
  tcp: 6,
  udp: 17,
  icmpv6: 58,
  sctp: 132,
  udplite: 136,
  experimental: 253,
  raw: 255,
  mptcp: 262,
};
export const O = {
  rdonly: 0,
  wronly: 1,
  rdwr: 2,
  creat: 0o100,
  excl: 0o200,
  trunc: 0o1000,
  append: 0o2000,
  async: 0o20000,
  path: 0o10000000,
  tmpfile: 0o20200000,
};
export const MSG = { dontwait: 0x40, waitall: 0x100, nosignal: 0x4000, more: 0x8000, fastopen: 0x20000000 };
export const CLONE = { newns: 0x20000, newuser: 0x10000000, newnet: 0x40000000 };

/** As an argument: the descriptor from the last `socket` or `open`. */
export const last = Symbol('last');

/** As an argument: a buffer that holds what the kernel wrote once the call has returned. */
export class Output {
  bytes;
  constructor(content) {
    this.bytes = typeof content === 'number' ? Buffer.alloc(content) : content;
  }
}

export const ints = (...numbers) => Buffer.from(new Int32Array(numbers).buffer);
export const familyOf = (address) => (address.includes(':') ? AF.inet6 : AF.inet);

/** A sockaddr and its length. `family` overrides the one that the address implies. */
export function sockaddr(address, port, family = familyOf(address)) {
  const parsed = parseAddress(address);
  const bytes = Buffer.alloc(parsed.family === 4 ? 16 : 28);
  bytes.writeUInt16LE(family);
  bytes.writeUInt16BE(port, 2);
  bytes.write(
    parsed.value.toString(16).padStart(parsed.family === 4 ? 8 : 32, '0'),
    parsed.family === 4 ? 4 : 8,
    'hex',
  );
  return [bytes, bytes.length];
}

/** A program's identity is its path, so each copy of the probe is another program. */
export function installProbe(path) {
  mkdirSync(dirname(path), { recursive: true });
  copyFileSync(helper('kernel/probe'), path);
  return path;
}

function spell(argument) {
  if (argument === last) return '$';
  if (typeof argument === 'number') return String(argument);
  return argument instanceof Output
    ? `o${argument.bytes.toString('hex')}`
    : `x${Buffer.from(argument).toString('hex')}`;
}

/** Each result is a number, or the name of an errno. */
export class Probe {
  pid;
  stderr = '';
  #waiting = [];

  static async start(command, options = {}) {
    const probe = new Probe(command, options);
    probe.pid = await probe.#reply([]);
    if (probe.pid === 'ended') throw new Error(`${command.join(' ')} did not start: ${probe.stderr}`);
    return probe;
  }

  constructor([program, ...words], options) {
    this.child = spawn(program, words, { cwd: '/', ...options });
    this.child.stdin.on('error', () => {});
    this.child.stderr.on('data', (text) => (this.stderr += text));
    createInterface(this.child.stdout).on('line', (line) => this.#waiting.shift()?.(line));
    this.ended = new Promise((resolve) => this.child.on('exit', resolve));
    this.ended.then(() => this.#end('ended'));
  }

  #end(why) {
    for (const reply of this.#waiting.splice(0)) reply(why);
  }

  #reply(step) {
    return new Promise((resolve) => {
      this.#waiting.push((line) => {
        const [result, hex] = line.split(' ');
        if (hex) step.find((argument) => argument instanceof Output).bytes = Buffer.from(hex, 'hex');
        resolve(/^\d/.test(result) ? Number(result) : result);
      });
    });
  }

  /** Makes every call, whatever the earlier ones gave. */
  async batch(steps) {
    // Input that has been read ahead would be lost by an exec, and obeyed twice after a fork.
    const turn = steps.findIndex(([name]) => name === 'become' || name === 'fork');
    if (turn >= 0 && steps.length > 1) {
      const cut = Math.max(turn, 1);
      return [...(await this.batch(steps.slice(0, cut))), ...(await this.batch(steps.slice(cut)))];
    }
    const lines = steps.map(([name, ...parts]) => `${name} ${parts.map(spell).join(' ')}\n`);
    this.child.stdin.write(`${lines.join('')}\n`);
    const deadline = setTimeout(() => this.#end('silent'), 90_000);
    return Promise.all(steps.map((step) => this.#reply(step))).finally(() => clearTimeout(deadline));
  }

  async call(...step) {
    return (await this.batch([step]))[0];
  }

  /** For setting a scene: gives the last result, and throws if any call fails. */
  async must(...steps) {
    const results = await this.batch(steps);
    const failed = results.findIndex((result) => typeof result === 'string');
    if (failed >= 0)
      throw new Error(
        `${steps[failed][0]} ${steps[failed].filter((each) => typeof each === 'string').slice(1)} gave ${results[failed]}`,
      );
    return results.at(-1);
  }

  /** The first errno, or 'ok'. */
  async attempt(...steps) {
    return (await this.batch(steps)).find((result) => typeof result === 'string') ?? 'ok';
  }

  /** Starts a read, and resolves once it is asleep in the kernel. */
  async blockInRead(descriptor) {
    const result = this.call('read', descriptor, Buffer.alloc(8), 8);
    await until('the reader to block', () =>
      readFileSync(`/proc/${this.pid}/syscall`, 'utf8').startsWith(`0 0x${descriptor.toString(16)} `),
    );
    return { result };
  }

  async stop() {
    this.child.stdin.end();
    const timer = setTimeout(() => this.child.kill('SIGKILL'), 5000);
    await this.ended;
    clearTimeout(timer);
  }
}

export const tcp = (address, port = 7) => [
  ['socket', familyOf(address), SOCK.stream, 0],
  ['connect', last, ...sockaddr(address, port)],
];
export const udp = (address, port = 7) => [
  ['socket', familyOf(address), SOCK.dgram, 0],
  ['sendto', last, 'ping', 4, 0, ...sockaddr(address, port)],
];
export const reading = (path) => [
  ['open', path, O.rdonly],
  ['close', last],
];
