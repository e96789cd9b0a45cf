import fc from 'fast-check';
import t from 'tap';
import { describeMissing, fitOf } from '../../../kernel/btf/check.js';
import { sectionsOf } from '../../../kernel/btf/elf.js';
import { Btf } from '../../../kernel/btf/types.js';
import { btfOf, damaged, object, seeded, vmlinux } from './made-up-kernel.js';

const fit = (changes = {}) => fitOf(object, btfOf(vmlinux(changes)));
const missing = (changes) => fit(changes).missing;
const types = btfOf(vmlinux());
const OPEN = 'file_open(struct file *file, int flags)';

t.test('a kernel fits whatever its offsets, typedefs and qualifiers', async (t) => {
  t.strictSame(fit(), { missing: [], unused: new Set(['kill_new']) });
  t.strictSame(missing({ 'u32 f_flags;': 'union { long other; struct { int f_flags; }; };' }), [], 'or its nesting');
});

t.test('a field that is renamed, or has another type, is missing', async (t) => {
  const flags = ['the field file.f_flags (int32)'];
  for (const field of ['u32 f_options', 'long f_flags', 'u32 *f_flags', 'u32 f_flags : 20'])
    t.strictSame(missing({ 'u32 f_flags': field }), flags, field);
  t.strictSame(missing({ 'struct dentry *dentry': 'struct mount *dentry' }), [
    'the field file.f_path.dentry (struct dentry *)',
  ]);
  t.strictSame(missing({ f_path: 'gone' }), ['the field file.f_path (struct path)'], 'without all that is inside it');
  t.strictSame(missing({ 'u32 f_small : 1': 'char f_small' }), [], 'libbpf adapts the read of a bitfield to any size');
});

t.test("a hook's arguments may grow at the end, and change in no other way", async (t) => {
  const taking = (list) => missing({ [OPEN]: `file_open(${list})` });
  const refused = (list) => [`a form of the LSM hook file_open that PULSE knows (it takes ${list})`];
  t.strictSame(taking('struct file *file, int flags, _Bool kernel'), []);
  t.strictSame(taking('struct file *file, long flags'), refused('struct file *, int64'));
  t.strictSame(taking('struct path *path, int flags'), refused('struct path *, int32'));
  t.strictSame(
    taking('struct idmap *map, struct file *file, int flags'),
    refused('struct idmap *, struct file *, int32'),
  );
  t.strictSame(taking('struct file *file'), refused('struct file *'));
});

t.test('of the programs for one hook, only the one that fits is used', async (t) => {
  t.strictSame(fit({ 'int signal': 'long signal' }), { missing: [], unused: new Set(['kill_old']) });
  t.match(missing({ 'struct task *task': 'long task' }), [/task_kill/], 'void * stands only for a pointer');
});

t.test('a hook may be missing only together with its feature', async (t) => {
  t.strictSame(missing({ bpf_lsm_inode_set_acl: 'gone' }), ['the LSM hook inode_set_acl']);
  t.strictSame(fit({ bpf_lsm_inode_set_acl: 'gone', vfs_set_acl: 'gone_too' }), {
    missing: [],
    unused: new Set(['kill_new', 'set_acl']),
  });
  t.strictSame(missing({ bpf_lsm_task_kill: 'gone', do_exit: 'gone_too' }).toSorted(), [
    'the LSM hook task_kill',
    'the function do_exit',
  ]);
});

t.test('a missing build option is named, in place of all that it brings', async (t) => {
  const signs = {
    CONFIG_BPF_LSM: 'bpf_lsm_file_open',
    CONFIG_SECURITY_NETWORK: 'security_socket_connect',
    CONFIG_CGROUP_BPF: '__cgroup_bpf_run_filter_skb',
    CONFIG_AUDIT: 'audit_set_loginuid',
  };
  for (const [option, sign] of Object.entries(signs))
    t.strictSame(missing({ [sign]: 'gone', f_flags: 'gone', do_exit: 'gone_too' }), [option]);
  t.strictSame(missing({ skc_v6_daddr: 'gone' }), ['CONFIG_IPV6']);
});

t.test('each topic needs every field of one of its versions', async (t) => {
  const names = { 'char d_iname[32]': 'char d_shortname[32]; int d_length' };
  const mounts = { 'long mnt_instance': 'struct mount *mnt_next_for_sb' };
  for (const changes of [names, mounts, { ...names, ...mounts }]) t.strictSame(missing(changes), []);
  t.match(missing({ d_iname: 'd_shortname' }), { length: 1, 0: /dentry\.d_(iname|length)/ }, 'half of a version');
  t.match(missing({ mnt_instance: 'gone' }), { length: 1, 0: /the field mount\./ });
});

t.test('what is missing makes one short sentence', async (t) => {
  const sentence = (...missing) => describeMissing('9.0', { missing, unused: new Set() });
  t.equal(sentence(), undefined);
  t.equal(sentence('a', 'b'), 'PULSE cannot enforce on Linux 9.0, which lacks a and b');
  t.match(sentence(...'abcd'), /lacks a, b, c and d$/);
  t.match(sentence(...'abcde'), /lacks a, b, c and 2 more things$/);
});

t.test('a struct that holds itself many times over is searched once', async (t) => {
  const bytes = btfOf(vmlinux({ 'struct file file;': 'struct loop { int a, b, c, d; } loop;' }));
  const [loop] = new Btf(bytes).find('struct', ['loop']).get('loop');
  // Its header says: a struct of four members, and 16 bytes.
  const members = bytes.indexOf(Buffer.from('0400000410000000', 'hex')) + 8;
  for (let at = members; at < members + 48; at += 12) bytes.writeBigUInt64LE(BigInt(loop) << 32n, at);
  const btf = new Btf(bytes);
  t.strictSame(btf.members(loop), Array(4).fill({ name: '', type: loop, isBitfield: false }));
  t.equal(btf.field(loop, 'absent'), undefined);
});

t.test('a table of countless empty records is refused', async (t) => {
  const bytes = Buffer.from(object);
  const extension = sectionsOf(bytes).get('.BTF.ext');
  const table = extension.readUInt32LE(4) + extension.readUInt32LE(8);
  extension.writeUInt32LE(0, table);
  extension.writeUInt32LE(0xffffffff, table + 8);
  t.throws(() => fitOf(bytes, types), /the BPF object is damaged/);
});

t.test('damaged BTF and ELF give an answer or a clear error', async (t) => {
  const sections = sectionsOf(object);
  const cases = {
    "the kernel's BTF": [damaged(types), (bytes) => fitOf(object, bytes)],
    "the object's BTF": [damaged(object, sections.get('.BTF')), (bytes) => fitOf(bytes, types)],
    "the object's relocations": [damaged(object, sections.get('.BTF.ext')), (bytes) => fitOf(bytes, types)],
    'the ELF header': [damaged(object, object.subarray(0, 64)), (bytes) => fitOf(bytes, types)],
    'the section headers': [
      damaged(object, object.subarray(object.readUInt32LE(0x28))),
      (bytes) => fitOf(bytes, types),
    ],
  };
  for (const [name, [inputs, read]] of Object.entries<[fc.Arbitrary<Buffer>, (bytes: Buffer) => unknown]>(cases)) {
    const outcomes = fc.sample(inputs, seeded(300)).map((bytes) => {
      try {
        return read(bytes) && 'an answer';
      } catch (error) {
        return /^(it is not|its (BTF|ELF file)|the BPF object) /.test(error.message) ? 'a clear error' : error.message;
      }
    });
    t.strictSame([...new Set(outcomes)].sort(), ['a clear error', 'an answer'], name);
  }
});
