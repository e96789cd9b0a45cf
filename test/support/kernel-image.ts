import { execFileSync } from 'node:child_process';
import { gzipSync } from 'node:zlib';

/** An x86 kernel image with just the boot header, and `vmlinux` as its payload. */
export function kernelImage(vmlinux: Buffer, { build = '#1 SMP PREEMPT_DYNAMIC', compressor = 'gzip' } = {}) {
  const size = Buffer.alloc(4);
  size.writeUInt32LE(vmlinux.length);
  const payload =
    compressor === 'gzip'
      ? gzipSync(vmlinux)
      : Buffer.concat([execFileSync(compressor, ['-1', '-c'], { input: vmlinux }), size]);

  const start = Buffer.alloc(1024 + 16);
  start.writeUInt8(1, 0x1f1);
  start.write('HdrS', 0x202);
  start.writeUInt16LE(0x100, 0x20e);
  start.writeUInt32LE(16, 0x248);
  start.writeUInt32LE(payload.length, 0x24c);
  start.write(build, 0x300);
  return Buffer.concat([start, payload, Buffer.from('the decompressor')]);
}
