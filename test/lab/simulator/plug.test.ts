import { existsSync } from 'node:fs';
import t from 'tap';
import { runAs, start, until } from '../../support/guest.js';
import { workbench } from './workbench.js';

t.test('a plugged token waits for a finger, misbehaves when told, and leaves nothing behind', async (t) => {
  const { cwd, must, may } = await workbench(t, '--applications fido2');
  const { hidraw, usb } = JSON.parse(await must('pulse-sim plug t.sim --json | cat'));
  t.ok(existsSync(hidraw) && existsSync(usb));
  t.match(JSON.parse(await must(`ln -s t.sim alias && pulse-sim plug alias --json`)), { usb }, 'one file, one token');
  t.match(await runAs('visitor', ['pulse-sim', 'unplug', `${cwd}/t.sim`]), { status: 1, stderr: /only root/ });

  const reset = start(['fido2-token', '-R', hidraw]);
  await until('the token to wait', async () => JSON.parse(await must('pulse-sim info t.sim --json')).waitingForFinger);
  await must('pulse-sim finger t.sim ann');
  t.equal((await reset.result).status, 0);

  await must('pulse-sim fault t.sim pull-before --at 2');
  t.notMatch((await may(`fido2-token -I ${hidraw}`)).stdout, 'FIDO_2_1');
  await until('the device to go', () => !existsSync(usb));
  await until('the process to end', async () => (await may(`pgrep -f 'plugged[.]js ${cwd}/'`)).status === 1);
  t.match(await may('pulse-sim finger t.sim ann'), { status: 1, stderr: /t.sim is not plugged in/ });
});

t.test("Debian's usbip lists, attaches and detaches a served token", async (t) => {
  const { cwd, must } = await workbench(t, '--applications fido2');
  const server = start(['pulse-sim', 'serve', 't.sim', '--port', '3241'], { cwd });
  t.teardown(() => server.child.kill());
  await server.expect(/Ready/);
  t.match(await must('usbip --tcp-port 3241 list --remote 127.0.0.1'), /1-1: .*\(1209:0001\)[^]*\(03\/00\/00\)/);
  await must('usbip --tcp-port 3241 attach --remote 127.0.0.1 --busid 1-1');
  const hidraw = await until('the token', async () => /^\S+(?=:)/.exec(await must('fido2-token -L'))?.[0]);
  t.match(await must(`fido2-token -I ${hidraw}`), 'FIDO_2_1');
  await must(`usbip detach --port ${/Port (\d+):/.exec(await must('usbip port'))?.[1]}`);
  t.equal((await server.result).status, 0);
  await until('the device to go', () => !existsSync(hidraw));
});
