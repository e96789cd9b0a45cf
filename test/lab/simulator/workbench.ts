import { mkdtempSync, rmSync } from 'node:fs';
import type { Test } from 'tap';
import { run, sh } from '../../support/guest.js';

/** A fresh token in a folder of its own, and ways to run commands there. The token is `t.sim`. */
export async function workbench(t: Test, createFlags: string) {
  const cwd = mkdtempSync('/tmp/simulator-');
  t.teardown(async () => {
    await sh('pulse-sim unplug t.sim', { cwd });
    rmSync(cwd, { recursive: true });
  });
  await sh(`pulse-sim create t.sim ${createFlags} && pulse-sim root >root.pem`, { cwd });
  return {
    cwd,
    must: (command: string, ...lines: string[]) =>
      sh(command, { cwd, input: lines.map((line) => `${line}\n`).join('') }),
    may: (command: string, ...lines: string[]) =>
      run(command, { cwd, input: lines.map((line) => `${line}\n`).join('') }),
  };
}
