/** A pulsed that cannot load pulsek has no socket, so it leaves the cause in a file for `pulsectl doctor`. */
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, writeDurably } from '../../common/index.js';
import { KernelError } from '../../kernel/index.js';
import type { Machine } from './machine.js';

/** One sentence, in the run folder. It lasts until pulsek loads or the machine reboots. */
export const LOAD_NOTE = 'load-failure';

export function notingLoadFailure(machine: Machine): Machine {
  const path = join(machine.paths.run, LOAD_NOTE);
  const note = (text: string): void => {
    try {
      writeDurably(path, `${text}\n`, { mode: 0o644 });
    } catch (error) {
      machine.log(`could not write ${path}: ${messageOf(error)}`);
    }
  };
  return {
    ...machine,
    openEnforcer(listener) {
      try {
        const enforcer = machine.openEnforcer(listener);
        rmSync(path, { force: true });
        return enforcer;
      } catch (error) {
        if (error instanceof KernelError) note(error.message);
        throw error;
      }
    },
  };
}
