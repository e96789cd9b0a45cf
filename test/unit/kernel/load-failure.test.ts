import { existsSync, readFileSync, statSync } from 'node:fs';
import { release } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import { KernelError } from '../../../kernel/error.js';
import { isPermanent, loadFailure } from '../../../kernel/load-failure.js';
import { checkout } from '../../machine/host.js';

/** What Linux 6.1 and libbpf said of a program that reads a register before writing it. */
const REFUSAL = readFileSync(join(checkout, 'test/unit/kernel/verifier-log.txt'), 'utf8');
const failure = (text, code = 'EACCES') => Object.assign(new Error(text), { code });

t.test("a verifier's refusal is one sentence, and its log is kept for root", async (t) => {
  const path = join(t.testdir(), 'new/verifier.log');
  const program = /prog '(\w+)': failed to load/.exec(REFUSAL)[1];
  for (const attempt of ['first', 'second']) {
    const error = loadFailure(failure(REFUSAL), path);
    t.equal(
      error.message,
      `Linux ${release()} refused pulsek's program ${program} (R9 !read_ok); the verifier's log is in ${path}`,
    );
    t.ok(isPermanent(error));
    t.strictSame([readFileSync(path, 'utf8').trim(), statSync(path).mode & 0o777], [REFUSAL.trim(), 0o600], attempt);
  }
  t.match(loadFailure(failure(REFUSAL), `${path}/under-a-file`).message, /R9 !read_ok\); .* could not be saved: E/);
});

t.test('the reason is short, shows no kernel address, and comes from libbpf if the verifier gave none', async (t) => {
  const path = join(t.testdir(), 'verifier.log');
  const reasonFor = (text) => /\((.*)\); the verifier's/.exec(loadFailure(failure(text), path).message)[1];
  const explained =
    'Verification failed: Memory Safety: Invalid dereference\n\nReason:\n  R1 may be null.\n\nprocessed 9 insns';
  t.equal(reasonFor(`load\n${explained}`), 'Memory Safety: Invalid dereference');
  t.equal(reasonFor(REFUSAL.replace('R9 !read_ok', 'x'.repeat(5000))).length, 200);
  t.equal(reasonFor(REFUSAL.replace('R9 !read_ok', 'r1 = 0xffff888104a3c000')), 'r1 = ADDRESS');
  t.match(reasonFor(REFUSAL.replace(/(BEGIN PROG LOAD LOG --\n)[^]*(?=processed )/, '$1')), /BPF program load failed/);
  t.equal(reasonFor("loading pulsek: Invalid argument\nlibbpf: map 'a': no\nlibbpf: giving up"), "map 'a': no");
});

t.test('only an error that may pass is tried again, and it writes no log', async (t) => {
  const path = join(t.testdir(), 'verifier.log');
  const short = loadFailure(failure('loading pulsek: Cannot allocate memory\nlibbpf: failed', 'ENOMEM'), path);
  t.strictSame(
    [short.message, isPermanent(short), existsSync(path)],
    ['loading pulsek: Cannot allocate memory', false, false],
  );
  t.ok(isPermanent(loadFailure(failure('attaching to a hook: Invalid argument', 'EINVAL'), path)));
  t.ok(isPermanent(new KernelError('unsupported-kernel', 'the kernel is too old')));
  t.notOk(isPermanent(new KernelError('not-enforcing', 'its test failed')) || isPermanent(new Error('no site')));
});
