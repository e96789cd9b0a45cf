// `make desktop`: the workstation with GNOME, its screen on VNC, and a root console on this terminal.
import { LabError, main } from '../machine/host.js';
import { runInLab } from '../machine/lab.js';
import { firstVncPort } from '../machine/qemu.js';

await main(async () => {
  const vncPort = Number(process.env.PORT || firstVncPort);
  if (!Number.isInteger(vncPort) || vncPort < firstVncPort || vncPort > 65535) {
    throw new LabError(`PORT must be a number from ${firstVncPort} to 65535`);
  }
  return runInLab({ software: 'gnome', cpus: 2, vncPort, environment: { LAB_VNC: `127.0.0.1:${vncPort}` } });
});
