import { mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { release } from 'node:os';
import t from 'tap';
import { sectionsOf } from '../../../kernel/btf/elf.js';
import { run, sh, until } from '../../support/guest.js';
import { kernelImage } from '../../support/kernel-image.js';

const objects = ['pulsek', 'pulsek-blocking'].map((name) => `/usr/lib/pulsed/build/kernel/${name}.bpf.o`);
const unfit = '9.0.0-unfit';
const lacks = /PULSE cannot enforce on Linux 9\.0\.0-unfit, which lacks CONFIG_BPF_LSM/;

/** Runs a kernel package's hooks, except those of DKMS and the initramfs. */
const install = (kernel: string) =>
  run(
    `run-parts --report --exit-on-error --regex pulse --arg=${kernel} --arg=/boot/vmlinuz-${kernel} /etc/kernel/postinst.d`,
  );

/** Each image takes an emulated processor many seconds to unpack, so the lab's other kernels are put aside. */
async function doctor() {
  const others = `-name 'vmlinuz-*' -not -name '*-${release()}' -not -name '*-${unfit}'`;
  const { stdout } = await run(`mkdir /boot/aside; find /boot -maxdepth 1 ${others} -exec mv {} /boot/aside ';'
    pulsectl doctor --json; find /boot/aside -type f -exec mv {} /boot ';'; rmdir /boot/aside`);
  return Object.fromEntries(JSON.parse(stdout).map((finding) => [finding.check, finding]));
}

t.test('installing a kernel warns only if PULSE cannot enforce on it, and doctor agrees', async (t) => {
  // Any ELF file with BTF will do for a kernel that has none of the hooks.
  writeFileSync(`/boot/vmlinuz-${unfit}`, kernelImage(readFileSync(objects[0])));
  mkdirSync(`/lib/modules/${unfit}`);
  t.teardown(() => sh(`rm -r /boot/vmlinuz-${unfit} /lib/modules/${unfit}`));

  t.match(await install(release()), { status: 0, stdout: /^$/, stderr: /^$/ });
  t.match(await install(unfit), { status: 0, stdout: /^$/, stderr: lacks });
  t.match(await install('absent'), { status: 0, stdout: /^$/, stderr: /Linux absent could not be checked/ });
  t.match(await doctor(), {
    kernel: { status: 'ok' },
    [`linux-${release()}`]: { status: 'ok' },
    [`linux-${unfit}`]: { status: 'warning', detail: new RegExp(`${lacks.source}.*pulsek.ko is not built`) },
  });
});

t.test('a load that the verifier refuses is tried once, and told in one sentence', async (t) => {
  for (const path of objects) {
    const object = readFileSync(path);
    const original = Buffer.from(object);
    t.teardown(() => writeFileSync(path, original));
    // r0 = r9, which holds nothing yet. It replaces the load of an argument, which libbpf never relocates.
    for (const [name, code] of sectionsOf(object)) {
      if (/^lsm(\.s)?\//.test(name) && code[0] === 0x79) code.write('bf90000000000000', 'hex');
    }
    writeFileSync(path, object);
  }
  const sentence =
    /Linux \S+ refused pulsek's program \w+ \(R9 !read_ok\); the verifier's log is in \/var\/log\/pulsed\/verifier\.log$/m;

  // As at boot, both services are wanted.
  await run('systemctl daemon-reload; systemctl enable --now pulsed pulse-token');
  t.match(await doctor(), {
    kernel: { status: 'failed', detail: sentence },
    [`linux-${release()}`]: { status: 'warning' },
  });
  const journal = (await sh('journalctl --boot --output=cat _SYSTEMD_UNIT=pulsed.service')).split('\n');
  t.match(journal, { length: 2, 0: sentence, 1: /boot an earlier kernel/ });
  t.match(await sh('systemctl show -p NRestarts -p ActiveState pulsed'), /NRestarts=0\nActiveState=failed/);
  t.match(readFileSync('/var/log/pulsed/verifier.log', 'utf8'), /BEGIN PROG LOAD LOG[^]*R9 !read_ok/);
  t.equal(statSync('/var/log/pulsed/verifier.log').mode & 0o777, 0o600);
  t.match(await sh('systemctl show -p NRestarts -p ActiveState pulse-token'), /NRestarts=0\nActiveState=inactive/);
});

t.test('once pulsed does start, pulse-token follows', async (t) => {
  // There is no site yet, so each unit runs a stand-in.
  const folders = ['pulsed', 'pulse-token'].map((unit) => `/run/systemd/system/${unit}.service.d`);
  for (const folder of folders) {
    mkdirSync(folder, { recursive: true });
    writeFileSync(`${folder}/stand-in.conf`, '[Service]\nType=exec\nExecStart=\nExecStart=sleep infinity\n');
  }
  t.teardown(() =>
    sh(`systemctl disable --now pulse-token pulsed; systemctl stop pulse-failsafe
      rm -rf ${folders.join(' ')} /run/pulsed/* /sys/fs/bpf/pulsek /var/log/pulsed; systemctl daemon-reload`),
  );
  await sh('systemctl daemon-reload; systemctl restart pulsed');
  await t.resolves(until('pulse-token', () => sh('systemctl is-active pulse-token')));
});
