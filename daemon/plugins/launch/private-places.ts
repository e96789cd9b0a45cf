/** The folders and buses that programs find through their environment, made anew for one confined program. */
import * as fs from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { realPath } from '../../../common/index.js';
import { isBeneath } from '../../../policy-schema/index.js';
import { outermost } from '../support.js';
import type { GivenPaths } from './given-paths.js';

const SYSTEM_BUS = '/run/dbus/system_bus_socket';
/** No D-Bus library knows this transport, so each gives up at once and tries no other address. */
const NO_BUS = 'disabled:';

export interface Surroundings {
  readonly scratch: string;
  readonly home: string;
  readonly environment: NodeJS.ProcessEnv;
  readonly given: GivenPaths;
}

/** Makes the folders, and returns the variables that lead to them. What the program was given stays where it is. */
export function privatePlaces(surroundings: Surroundings): NodeJS.ProcessEnv {
  const { scratch, home, environment, given } = surroundings;
  const temporary = join(scratch, 'tmp');
  fs.mkdirSync(temporary);
  const runtime = environment.XDG_RUNTIME_DIR;
  return {
    ...scratchEnvironment(temporary),
    ...standIn(home, 'home', surroundings, 'HOME', ['XDG_CONFIG_HOME', 'XDG_DATA_HOME']),
    ...(runtime && standIn(runtime, 'run', surroundings, 'XDG_RUNTIME_DIR')),
    ...(!hasSessionBus(surroundings) && { DBUS_SESSION_BUS_ADDRESS: NO_BUS, NO_AT_BRIDGE: '1', GTK_A11Y: 'none' }),
    ...(!given.allows('write', realPath(SYSTEM_BUS)) && { DBUS_SYSTEM_BUS_ADDRESS: NO_BUS }),
  };
}

/** Redirects temporary, cache and state files to the scratch directory, since the usual places are not writable. */
export function scratchEnvironment(scratch: string): NodeJS.ProcessEnv {
  return { TMPDIR: scratch, XDG_CACHE_HOME: scratch, XDG_STATE_HOME: scratch };
}

/** Whether the program was given the socket of the session's own bus. */
export function hasSessionBus({ environment, given }: Pick<Surroundings, 'environment' | 'given'>): boolean {
  const socket = /\bpath=([^,;]+)/.exec(environment.DBUS_SESSION_BUS_ADDRESS ?? '')?.[1];
  return given.allows('write', realPath(socket ?? `${environment.XDG_RUNTIME_DIR}/bus`));
}

/** An empty folder, with a link for each thing in the original that the program was given. */
function standIn(
  original: string,
  name: string,
  { scratch, environment, given }: Surroundings,
  variable: string,
  subfolderVariables: readonly string[] = [],
): NodeJS.ProcessEnv {
  const [real, folder] = [realPath(original), join(scratch, name)];
  if (given.allows('read', real)) return {};
  const moved = (path: string): string => join(folder, relative(real, path));
  fs.mkdirSync(folder, { mode: 0o700 });
  for (const path of outermost(given.all.filter((each) => each !== real && isBeneath(each, real)))) {
    if (isBeneath(path, scratch)) continue;
    fs.mkdirSync(dirname(moved(path)), { recursive: true });
    fs.symlinkSync(path, moved(path));
  }
  const subfolders = subfolderVariables.flatMap((each) => {
    const path = environment[each];
    return path && isBeneath(path, real) ? [[each, moved(path)] as const] : [];
  });
  return { ...Object.fromEntries(subfolders), [variable]: folder };
}
