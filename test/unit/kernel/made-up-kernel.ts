// A tiny kernel and a tiny BPF object that fits it, both in C. clang gives them their BTF.
import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { sectionsOf } from '../../../kernel/btf/elf.js';

function compile(source: string) {
  return execFileSync('clang', ['-target', 'bpf', '-O2', '-g', '-w', '-x', 'c', '-c', '-o', '-', '-'], {
    input: source,
  });
}

export const object = compile(`
  #pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
  struct path { struct dentry *dentry; };
  struct file { unsigned f_flags; struct path f_path; unsigned f_small : 1; };
  struct sock_common { char skc_v6_daddr[16]; };
  struct dentry___names_until_6_13 { char d_iname[8]; };
  struct dentry___names_since_6_14 { char d_shortname[8]; int d_length; };
  struct mount___mounts_until_6_17 { long mnt_instance; };
  struct mount___mounts_since_6_18 { void *mnt_next_for_sb; };
  struct file___optional { int f_rare; };
  #pragma clang attribute pop

  #define READ(type, field) (long)&((struct type *)context[0])->field
  #define PROGRAM(place, name, arguments...) \\
    int (*const name##_arguments)(arguments) = 0; \\
    __attribute__((section(place))) long name(long *context)

  PROGRAM("lsm.s/file_open", open, struct file *file, int flags) {
    return READ(file, f_flags) ^ READ(file, f_path) ^ READ(file, f_path.dentry) ^
      READ(sock_common, skc_v6_daddr) ^
      READ(dentry___names_until_6_13, d_iname) ^ READ(dentry___names_since_6_14, d_shortname) ^
      READ(dentry___names_since_6_14, d_length) ^ READ(mount___mounts_until_6_17, mnt_instance) ^
      READ(mount___mounts_since_6_18, mnt_next_for_sb) ^ READ(file___optional, f_rare) ^
      __builtin_preserve_field_info(((struct file *)context[0])->f_small, 0);
  }
  PROGRAM("lsm/task_kill", kill_old, void *task, int signal) { return 0; }
  PROGRAM("lsm/task_kill", kill_new, void *task, long signal) { return 0; }
  PROGRAM("lsm/inode_set_acl", set_acl, struct file *file) { return 0; }
  PROGRAM("fentry/do_exit", leave, long code) { return 0; }
`);

const KERNEL = `
  typedef unsigned u32;
  struct dentry { char d_iname[32]; } dentry;
  struct mount { long mnt_instance; } mount;
  struct sock_common { char skc_v6_daddr[16]; } sock;
  struct path { void *mnt; struct dentry *dentry; };
  struct file { long f_first; u32 f_flags; const struct path f_path; u32 f_small : 1; };
  void bpf_lsm_file_open(struct file *file, int flags) {}
  void bpf_lsm_task_kill(struct task *task, int signal) {}
  void bpf_lsm_inode_set_acl(const struct file *file) {}
  void vfs_set_acl(void) {}
  void do_exit(long code) {}
  void security_socket_connect(void) {}
  void __cgroup_bpf_run_filter_skb(void) {}
  void audit_set_loginuid(void) {}
  struct file file;
`;

/** Each change replaces a piece of the kernel's source. */
export function vmlinux(changes: Record<string, string> = {}) {
  let source = KERNEL;
  for (const [before, after] of Object.entries(changes)) {
    if (!source.includes(before)) throw new Error(`the made-up kernel has no ${before}`);
    source = source.replace(before, after);
  }
  return compile(source);
}

export const btfOf = (elf: Buffer) => sectionsOf(elf).get('.BTF');

/** Copies of `whole` with a few bytes or words overwritten inside `part`, which is a view of it. Some are cut short. */
export function damaged(whole: Buffer, part = whole) {
  const place = fc.nat(part.length - 4).map((at) => part.byteOffset - whole.byteOffset + at);
  const word = fc.oneof(fc.nat(40), fc.constantFrom(0, 0xffff, 0x7fffffff, 0xffffffff));
  const change = fc.oneof(
    fc.tuple(place, fc.nat(255)).map(
      ([at, value]) =>
        (bytes: Buffer) =>
          bytes.writeUInt8(value, at),
    ),
    fc.tuple(place, word).map(
      ([at, value]) =>
        (bytes: Buffer) =>
          bytes.writeUInt32LE(value, at - (at % 4)),
    ),
  );
  return fc
    .tuple(fc.array(change, { maxLength: 6 }), fc.option(place, { freq: 2, nil: undefined }))
    .map(([changes, end]) => {
      const bytes = Buffer.from(whole);
      for (const each of changes) each(bytes);
      return bytes.subarray(0, end);
    });
}

export const seeded = (numRuns: number) => ({
  seed: Number(process.env.SEED ?? 1),
  numRuns: Number(process.env.RUNS ?? numRuns),
});
