/** The bounds of a confined program: rules that allow enough of the system to run, and none of the user's files. */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { PulseError, strictRealPath } from '../../../common/index.js';
import {
  CAPABILITIES,
  type EventName,
  EVENTS,
  FILE_EVENTS,
  isFileEvent,
  type WrittenRule,
} from '../../../policy-schema/index.js';
import type { Display } from './authority.js';

const SOFTWARE = ['/usr', '/bin', '/sbin', '/lib', '/lib32', '/lib64', '/opt'];
const SETTINGS = ['/etc', '/etc/resolv.conf', '/proc', '/sys', '/var/cache/fontconfig', '/var/lib/dbus/machine-id'];
const DEVICES = ['/dev/null', '/dev/zero', '/dev/full', '/dev/random', '/dev/urandom', '/dev/tty'];

type BoundKey = 'paths' | 'to' | 'from' | 'names';

export interface Confinement {
  /** The program's own file, which may lie outside the system's directories. */
  readonly program: string;
  /** A directory that nothing else uses. */
  readonly scratch: string;
  readonly display?: Display;
  /** The rules that it is launched with. */
  readonly rules: readonly WrittenRule[];
}

export function boundsOf(confinement: Confinement, environment: NodeJS.ProcessEnv): WrittenRule[] {
  const { program, scratch, display, rules } = confinement;
  const windows = display ? displayPaths(display, environment) : { read: [], write: [] };
  const deny = (event: EventName, key: BoundKey, widest: readonly string[]): WrittenRule[] => {
    const objects = widest.filter((object) => !rules.some((rule) => allowsUnconditionally(rule, event, key, object)));
    return objects.length > 0 ? [{ deny: [event], [key]: objects }] : [];
  };
  // Every event has an entry, so that a new one cannot be left open to confined programs by oversight.
  const limits: Record<EventName, WrittenRule[]> = {
    read: deny('read', 'paths', ['/']),
    write: deny('write', 'paths', ['/']),
    exec: deny('exec', 'paths', ['/']),
    connect: deny('connect', 'to', ['anywhere']),
    listen: deny('listen', 'from', ['anywhere']),
    socket: [{ deny: ['socket'] }, { allow: ['socket'], family: ['unix', 'inet', 'inet6', 'netlink'] }],
    // This covers the capabilities that a user namespace confers too, so the program cannot mount anything.
    capability: deny('capability', 'names', CAPABILITIES.names),
  };
  return [
    ...FILE_EVENTS.flatMap((event) => limits[event]),
    { allow: ['read', 'exec'], paths: existing([...SOFTWARE, program]) },
    { allow: ['read'], paths: existing([...SETTINGS, ...windows.read]) },
    { allow: ['read', 'write'], paths: existing([...DEVICES, scratch, ...windows.write]) },
    ...EVENTS.filter((event) => !isFileEvent(event)).flatMap((event) => limits[event]),
  ];
}

/** Deny wins between equally narrow rules, so a bound is left out when the launch allows exactly what it denies. */
function allowsUnconditionally(rule: WrittenRule, event: EventName, key: BoundKey, object: string): boolean {
  const conditional = rule.ports ?? rule.protocol ?? rule.program ?? rule.when;
  return Boolean(rule.allow?.includes(event) && rule[key]?.includes(object) && !conditional);
}

/** Writing a socket's path is what lets a confined program connect to it. */
function displayPaths(display: Display, environment: NodeJS.ProcessEnv): { read: string[]; write: string[] } {
  const { WAYLAND_DISPLAY, XDG_RUNTIME_DIR = '/', DISPLAY = '', XAUTHORITY, HOME = '/' } = environment;
  const screen = /^(?:unix)?:(\d+)/.exec(DISPLAY)?.[1];
  const socket =
    display === 'wayland'
      ? WAYLAND_DISPLAY && resolve(XDG_RUNTIME_DIR, WAYLAND_DISPLAY)
      : screen && `/tmp/.X11-unix/X${screen}`;
  if (!socket || !existsSync(socket)) {
    throw new PulseError('no-display', `this session has no local ${display === 'x11' ? 'X11' : 'Wayland'} display`);
  }
  return { read: display === 'x11' ? [XAUTHORITY ?? `${HOME}/.Xauthority`] : [], write: [socket, '/dev/dri'] };
}

function existing(paths: readonly string[]): string[] {
  return [...new Set(paths.filter(existsSync).map(strictRealPath))];
}
