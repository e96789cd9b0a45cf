import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { checkInstalledKernel, installedKernels } from '../../../kernel/installed.js';
import { kernelImage } from '../../support/kernel-image.js';
import { damaged, object, seeded, vmlinux } from './made-up-kernel.js';

const fitting = vmlinux();
const good = kernelImage(fitting);

function write(root, files) {
  for (const [path, data] of Object.entries<string | Buffer>(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), data);
  }
  return root;
}

/** Checks an image as Linux 6.1.99, on a machine with these other files. */
function checker(t) {
  const root = write(t.testdir(), { object });
  return (image, files = {}) => {
    write(root, { 'boot/vmlinuz-6.1.99': image, 'boot/config-6.1.99': '', 'proc/cmdline': '', ...files });
    return checkInstalledKernel('6.1.99', root, undefined, join(root, 'object'));
  };
}

t.test('the installed kernels are those with modules and an image, oldest first', async (t) => {
  const root = t.testdir();
  t.strictSame(installedKernels(root), []);
  const modules = ['6.1.0-9', '6.12.1', '6.9.1', '6.5.0-removed'].map((name) => `lib/modules/${name}/modules.dep`);
  const images = ['boot/vmlinuz-6.1.0-9', 'boot/vmlinuz-6.12.1', 'boot/vmlinuz-6.9.1', 'lib/modules/7.3.4/vmlinuz'];
  write(root, Object.fromEntries([...modules, ...images].map((path) => [path, ''])));
  t.strictSame(installedKernels(root), ['6.1.0-9', '6.9.1', '6.12.1', '7.3.4']);
});

t.test('an image is judged by its own BTF, however it is compressed', async (t) => {
  const check = checker(t);
  const unfit = vmlinux({ f_flags: 'gone' });
  for (const compressor of ['gzip', 'xz', 'zstd']) {
    t.strictSame(check(kernelImage(fitting, { compressor })), [], compressor);
    t.strictSame(check(kernelImage(unfit, { compressor })), [
      'PULSE cannot enforce on Linux 6.1.99, which lacks the field file.f_flags (int32)',
    ]);
  }
  const bare = Buffer.from(fitting.toString('latin1').replaceAll('.BTF\0', '.XYZ\0'), 'latin1');
  t.match(check(kernelImage(bare)), [/CONFIG_DEBUG_INFO_BTF/]);
});

t.test("and by its build string, its options and today's command line", async (t) => {
  const check = checker(t);
  t.match(check(kernelImage(fitting, { build: '#1 SMP Debian 6.1.76-1' })), [/too old/]);
  t.match(check(kernelImage(fitting, { build: '#1 SMP PREEMPT_RT' })), [/full preemption/]);
  t.match(check(good, { 'boot/config-6.1.99': 'CONFIG_PREEMPT=y\n' }), [/full preemption/]);

  const withLsm = (built, given) =>
    check(good, { 'boot/config-6.1.99': `CONFIG_LSM="${built}"\n`, 'proc/cmdline': given });
  t.strictSame(withLsm('yama,bpf', 'quiet other.lsm=yama'), []);
  t.strictSame(withLsm('yama', 'lsm=yama lsm=yama,bpf'), []);
  t.match(withLsm('yama,apparmor', 'quiet'), [/add lsm=yama,apparmor,bpf /]);
  t.match(withLsm('yama,bpf', 'lsm=bpf lsm=yama'), [/add lsm=yama,bpf /]);
});

t.test('an image that cannot be understood is an error that says why', async (t) => {
  const check = checker(t);
  const because = (reason) => ({ code: 'unreadable-kernel', message: `could not be checked: ${reason}` });
  t.throws(() => checkInstalledKernel('6.1.99', '/nonexistent'), because('it has no image in /boot'));
  t.throws(() => check('text'), because('it is not an x86 kernel'));
  t.throws(() => check(good.subarray(0, 0x210)), because('it is not an x86 kernel'));
  t.throws(() => check(good.subarray(0, -100)), because('it is damaged'));
  t.throws(() => check(Buffer.from(good).fill(2, 1040, 1042)), because('it is compressed with none'));
  t.throws(() => check(kernelImage(Buffer.from('text'))), because('it is not a 64-bit ELF file'));

  const images = fc.oneof(damaged(good, good.subarray(0x1f0, 0x250)), damaged(good));
  const unclear = fc.sample(images, seeded(60)).flatMap((image) => {
    try {
      return check(image) && [];
    } catch (error) {
      return /^Linux 6.1.99 could not be checked: it is /.test(error.message) ? [] : error.message;
    }
  });
  t.strictSame(unclear, []);
});
