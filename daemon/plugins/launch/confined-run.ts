/** One run of a confined program, from making its sandbox to saving its documents for the last time. */
import { tmpdir } from 'node:os';
import { messageOf, tell } from '../../../common/index.js';
import type { WrittenRule } from '../../../policy-schema/index.js';
import type { ChosenFilesSettings } from '../powerbox/chosen-files.js';
import type { Powerbox } from '../powerbox/powerbox.js';
import type { LaunchAuthority } from './authority.js';
import { boundsOf } from './confinement.js';
import { GivenPaths } from './given-paths.js';
import type { HeldCommand } from './held-process.js';
import { hasSessionBus } from './private-places.js';
import { Sandbox, sandboxRules } from './sandbox.js';
import { withScratch } from './scratch.js';

export interface ConfinedRun extends Pick<HeldCommand, 'cwd' | 'environment' | 'ids'> {
  readonly program: string;
  readonly home: string;
  readonly authority: LaunchAuthority;
  readonly rules: readonly WrittenRule[];
  /** The paths that the authority names, with their links unresolved. */
  readonly writtenPaths: readonly string[];
  readonly dryRun?: boolean;
}

interface Additions extends Partial<Pick<HeldCommand, 'wrapper' | 'environment'>> {
  /** Called while the program is held. */
  started?(pid: number): void;
}

/** Starts the program, and gives its exit status. */
export type Start = (bounds: readonly WrittenRule[], additions?: Additions) => Promise<number>;

export function runConfined(run: ConfinedRun, start: Start): Promise<number> {
  const { program, authority, rules, environment } = run;
  // Root's own temporary directory may be closed to the user.
  return withScratch(run.ids ? '/tmp' : tmpdir(), async (scratch, keep) => {
    const limits = boundsOf({ program, scratch, display: authority.display, rules }, environment);
    const bounds = [...limits, ...sandboxRules()];
    if (run.dryRun) return start(bounds);

    const given = new GivenPaths([...rules, ...limits], run.writtenPaths, run.home);
    const sandbox = new Sandbox({ ...run, scratch, given });
    const places = { scratch, writable: given.allowed('write'), wayTo: (path: string) => sandbox.wayTo(path) };
    const powerbox = hasSessionBus({ environment, given }) ? undefined : await openPowerbox(run, places);
    let status: number;
    let isSaved: boolean;
    try {
      status = await start(bounds, {
        wrapper: sandbox.wrapper,
        environment: { ...sandbox.environment, ...powerbox?.environment },
        started(pid) {
          sandbox.started(pid);
          powerbox?.serve(pid);
        },
      });
      if (sandbox.hasDocuments || powerbox) await sandbox.emptied();
    } finally {
      isSaved = [sandbox.finish(), powerbox?.finish() ?? true].every(Boolean);
      if (!isSaved) keep();
    }
    return isSaved ? status : status || 1;
  });
}

/** Only a program with windows, started from the person's own session, can show a file chooser. */
async function openPowerbox(run: ConfinedRun, places: ChosenFilesSettings): Promise<Powerbox | undefined> {
  const { program, authority, environment } = run;
  const { display, documents: access = 'read' } = authority;
  if (!display || access === 'none' || !environment.DBUS_SESSION_BUS_ADDRESS) return undefined;
  const { Powerbox } = await import('../powerbox/powerbox.js');
  try {
    return await Powerbox.open({ program, access, ...places });
  } catch (error) {
    tell(`The program's file chooser will not work: ${messageOf(error)}`);
    return undefined;
  }
}
