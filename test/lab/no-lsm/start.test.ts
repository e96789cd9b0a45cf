// On such a kernel, programs load and attach without complaint, and are never called.
import t from 'tap';
import { run, sh } from '../../support/guest.js';

t.test('without bpf in the LSM list, pulsed refuses to start and gives the fix', async (t) => {
  t.match(await run(['pulsed']), { status: 1, stderr: /bpf is not in the LSM list: add lsm=\S+,bpf/ });
});

t.test('and if the list cannot be read, its trial of a real denial finds out', async (t) => {
  await sh('umount --lazy /sys/kernel/security');
  t.match(await run(['pulsed']), { status: 1, stderr: /failed its self-test: a forbidden connection was allowed/ });
});
