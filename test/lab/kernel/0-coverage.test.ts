// A kernel that gains a hook, a system call or an io_uring operation fails here until someone has classed it.
import { readdirSync, readFileSync } from 'node:fs';
import t from 'tap';
import { HARMLESS, JUDGED, LABELLING, NOT_JUDGED } from '../../support/coverage.js';
import { sh } from '../../support/guest.js';

/** Functions of the BPF LSM itself, which share the hooks' prefix. */
const NOT_HOOKS = [
  'init',
  'verify_prog',
  'func_proto',
  'is_trusted',
  'is_sleepable_hook',
  'find_cgroup_shim',
  'get_retval_range',
  'has_d_inode_locked',
  'hook_returns_errno',
];

const rows = [...JUDGED, ...NOT_JUDGED, HARMLESS];
const types = readFileSync('/sys/kernel/btf/vmlinux', 'latin1');
const namesAfter = (prefix) => [...types.matchAll(new RegExp(`\0${prefix}(\\w+)`, 'g'))].map(([, name]) => name);
const unclassed = (names, known) => names.filter((name) => !known.includes(name));

t.test('every LSM hook is classed', async (t) => {
  const hooks = namesAfter('bpf_lsm_').filter((name) => !LABELLING.test(name));
  t.ok(hooks.includes('socket_connect'));
  t.strictSame(unclassed(hooks, [...NOT_HOOKS, ...rows.flatMap((row) => [...row.judgedAt, ...row.otherHooks])]), []);
});

t.test('every system call and io_uring operation is classed', async (t) => {
  await sh('mountpoint -q /sys/kernel/tracing || mount -t tracefs tracefs /sys/kernel/tracing');
  const events = readdirSync('/sys/kernel/tracing/events/syscalls');
  const calls = [...events.flatMap((name) => /^sys_enter_(.*)/.exec(name)?.[1] ?? []), ...namesAfter('IORING_OP_')];
  t.ok(calls.includes('sendmmsg') && calls.includes('SENDMSG'));
  t.strictSame(unclassed(calls, ['LAST', ...rows.flatMap((row) => row.calls)]), []);
});
