/** What runtimes and editors expect around them, made privately for one confined program in its scratch directory. */
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { isatty } from 'node:tty';
import { realPath } from '../../../common/index.js';
import { hasTypo, isBeneath, type WrittenRule } from '../../../policy-schema/index.js';
import { scratchEnvironment } from './confinement.js';
import { FolderView } from './folder-view.js';
import type { HeldCommand } from './held-process.js';
import { type Bind, canUseMountNamespace, inMountNamespace } from './mounts.js';

const SHARED_MEMORY = '/dev/shm';
/** Each name in a view costs a mount. */
const MOST_NAMES_IN_VIEW = 200;
const POLL_MS = 250;

export interface SandboxSettings extends Pick<HeldCommand, 'cwd' | 'environment' | 'ids'> {
  readonly scratch: string;
  readonly home: string;
  /** All that the program is launched with, its bounds included. */
  readonly rules: readonly WrittenRule[];
  /** Paths by which it may look for those files, before links are resolved. */
  readonly writtenPaths: readonly string[];
}

export class Sandbox {
  /** Further bounds. */
  readonly rules: WrittenRule[] = standardStreamRules();
  readonly environment: NodeJS.ProcessEnv;
  readonly wrapper: string[] = [];
  readonly #views: FolderView[] = [];
  #namespace: string | undefined;

  constructor(private readonly settings: SandboxSettings) {
    const { scratch, ids, cwd } = settings;
    this.environment = { ...scratchEnvironment(this.#makeFolder('tmp')), ...this.#makeHome() };
    if (canUseMountNamespace()) {
      this.#makeViews();
      const documents = this.#views.flatMap((view) => view.documentMounts);
      const views = this.#views.flatMap((view) => view.mounts);
      this.wrapper = inMountNamespace([...documents, ...this.#sharedMemory(), ...views], cwd);
      this.rules.push({ allow: ['read', 'write'], paths: ['/dev/ptmx'] });
    }
    if (ids) execFileSync('/bin/chown', ['-hR', `+${ids.uid}:+${ids.gid}`, scratch]);
  }

  /** Call this while the program is held. */
  started(pid: number): void {
    if (this.#views.length > 0) this.#namespace = mountNamespaceOf(pid);
  }

  /** False if the scratch directory holds unsaved work. It waits for an editor that has gone into the background. */
  async finish(): Promise<boolean> {
    const isInside = (name: string): boolean => /^\d+$/.test(name) && mountNamespaceOf(name) === this.#namespace;
    while (this.#namespace !== undefined && fs.readdirSync('/proc').some(isInside)) await delay(POLL_MS);
    return this.#views.map((view) => view.finish()).every(Boolean);
  }

  #allowed(event?: 'read' | 'write'): string[] {
    return this.settings.rules
      .filter(({ allow }) => allow && (!event || allow.includes(event)))
      .flatMap(({ paths = [] }) => paths.map((path) => path.replace(/^~(?=\/|$)/, () => this.settings.home)))
      .filter((path) => path.startsWith('/'));
  }

  /** Every path that the program must still find once folders are hidden. */
  #needed(): string[] {
    return [...this.#allowed(), ...this.settings.writtenPaths, this.settings.cwd];
  }

  #makeFolder(name: string): string {
    const path = join(this.settings.scratch, name);
    fs.mkdirSync(path, { recursive: true });
    return path;
  }

  /** An empty home, with a link for each thing in the real one that the program was given. */
  #makeHome(): NodeJS.ProcessEnv {
    const { environment, writtenPaths } = this.settings;
    const real = realPath(this.settings.home);
    if (this.#allowed('read').some((path) => isBeneath(real, path))) return {};
    const home = this.#makeFolder('home');
    const given = [...new Set([...this.#allowed(), ...writtenPaths])].filter((path) => isBeneath(path, real));
    for (const path of given.filter((each) => !given.some((other) => other !== each && isBeneath(each, other)))) {
      if (isBeneath(path, this.settings.scratch) || path === real) continue;
      const link = join(home, relative(real, path));
      fs.mkdirSync(dirname(link), { recursive: true });
      fs.symlinkSync(path, link);
    }
    const moved = ['XDG_CONFIG_HOME', 'XDG_DATA_HOME'].flatMap((name) => {
      const path = environment[name];
      return path && isBeneath(path, real) ? [[name, join(home, relative(real, path))] as const] : [];
    });
    return { ...Object.fromEntries(moved), HOME: home };
  }

  #sharedMemory(): Bind[] {
    const isUsed = this.#needed().some((path) => isBeneath(path, SHARED_MEMORY));
    return isUsed || this.#allowed('write').some((path) => isBeneath(SHARED_MEMORY, path))
      ? []
      : [{ source: this.#makeFolder('shm'), target: SHARED_MEMORY }];
  }

  #makeViews(): void {
    const writable = this.#allowed('write');
    const documents = writable.filter(
      (path) => isDocument(path) && !writable.some((other) => other !== path && isBeneath(path, other)),
    );
    // What the program may create must be created in the real folder.
    const newNames = writable.filter((path) => !fs.existsSync(path));
    const folders = [...new Set(documents.map(dirname))].filter(
      (folder) => folder !== '/' && !newNames.some((path) => dirname(path) === folder),
    );
    for (const folder of folders.sort((a, b) => b.length - a.length)) {
      const own = [...new Set(documents.filter((path) => dirname(path) === folder).map((path) => basename(path)))];
      const others = this.#namesNeededIn(folder)?.filter((name) => !own.includes(name));
      if (!others || others.length > MOST_NAMES_IN_VIEW) continue;
      const workspace = this.#makeFolder(`folders/${this.#views.length}`);
      this.#views.push(new FolderView(folder, { documents: own, others }, workspace));
    }
  }

  /** Undefined if the user cannot list a folder that the program may read. */
  #namesNeededIn(folder: string): string[] | undefined {
    try {
      if (this.#allowed('read').some((path) => isBeneath(folder, path))) return fs.readdirSync(folder);
    } catch {
      return undefined;
    }
    const inside = this.#needed().filter((path) => path !== folder && isBeneath(path, folder));
    return [...new Set(inside.map((path) => relative(folder, path).split('/')[0] ?? ''))];
  }
}

function isDocument(path: string): boolean {
  try {
    return fs.lstatSync(path).isFile() && !['/proc', '/sys'].some((folder) => isBeneath(path, folder));
  } catch {
    return false;
  }
}

function mountNamespaceOf(pid: number | string): string | undefined {
  try {
    return fs.readlinkSync(`/proc/${pid}/ns/mnt`);
  } catch {
    return undefined;
  }
}

/** /dev/stdout and its kin open the stream's own file again, which for a terminal or a regular file needs a rule. */
function standardStreamRules(): WrittenRule[] {
  return [0, 1, 2].flatMap((stream): WrittenRule[] => {
    const path = realPath(`/proc/self/fd/${stream}`);
    if (isBeneath(path, '/proc') || hasTypo(path)) return [];
    if (isatty(stream)) return [{ allow: ['read', 'write'], paths: [path] }];
    return fs.fstatSync(stream).isFile() ? [{ allow: [stream === 0 ? 'read' : 'write'], paths: [path] }] : [];
  });
}
