/** What runtimes and editors expect around them, made privately for one confined program in its scratch directory. */
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { basename, dirname, extname, join, relative } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { isatty } from 'node:tty';
import { realPath } from '../../../common/index.js';
import { hasTypo, isBeneath, type WrittenRule } from '../../../policy-schema/index.js';
import { outermost } from '../support.js';
import { FolderView } from './folder-view.js';
import type { HeldCommand } from './held-process.js';
import { type Bind, canUseMountNamespace, inMountNamespace } from './mounts.js';
import { privatePlaces, type Surroundings } from './private-places.js';

const SHARED_MEMORY = '/dev/shm';
/** Some programs, LibreOffice among them, use this whatever $TMPDIR says. */
const TEMPORARY = '/tmp';
/** Each name in a view costs a mount. */
const MOST_NAMES_IN_VIEW = 200;
const POLL_MS = 250;

export type SandboxSettings = Surroundings & Pick<HeldCommand, 'cwd' | 'ids'>;

/** The bounds that a sandbox needs beyond those of the confinement. */
export function sandboxRules(): WrittenRule[] {
  const terminals: WrittenRule[] = canUseMountNamespace() ? [{ allow: ['read', 'write'], paths: ['/dev/ptmx'] }] : [];
  return [...standardStreamRules(), ...terminals];
}

export class Sandbox {
  readonly environment: NodeJS.ProcessEnv;
  readonly wrapper: string[] = [];
  /** The deepest first. */
  readonly #views: FolderView[] = [];
  #namespace: string | undefined;

  constructor(private readonly settings: SandboxSettings) {
    const { scratch, ids, cwd } = settings;
    this.environment = privatePlaces(settings);
    if (canUseMountNamespace()) {
      this.#makeViews();
      const early = this.#views.flatMap((view) => view.earlyMounts);
      const views = this.#views.flatMap((view) => view.mounts);
      this.wrapper = inMountNamespace([...early, ...this.#sharedMemory(), ...views], cwd);
    }
    if (ids) execFileSync('/bin/chown', ['-hR', `+${ids.uid}:+${ids.gid}`, scratch]);
  }

  /** Whether the launcher has saves to copy for as long as the program runs. */
  get hasDocuments(): boolean {
    return this.#views.some((view) => view.hasDocuments);
  }

  /** Call this while the program is held. */
  started(pid: number): void {
    if (this.wrapper.length > 0) this.#namespace = mountNamespaceOf(pid);
  }

  /** The path by which the program can reach a real one, which a view may hide. */
  wayTo(path: string): string {
    return this.#views.find(({ folder }) => isBeneath(path, folder))?.wayTo(path) ?? path;
  }

  /** Waits for what the program has left in the background. */
  async emptied(): Promise<void> {
    const isInside = (name: string): boolean => /^\d+$/.test(name) && mountNamespaceOf(name) === this.#namespace;
    while (this.#namespace !== undefined && fs.readdirSync('/proc').some(isInside)) await delay(POLL_MS);
  }

  /** False if the scratch directory holds unsaved work. */
  finish(): boolean {
    return this.#views.map((view) => view.finish()).every(Boolean);
  }

  /** Every path that the program must still find once folders are hidden. */
  #needed(): string[] {
    return [...this.settings.given.all, this.settings.cwd];
  }

  #makeFolder(name: string): string {
    const path = join(this.settings.scratch, name);
    fs.mkdirSync(path, { recursive: true });
    return path;
  }

  #sharedMemory(): Bind[] {
    const isUsed = this.#needed().some((path) => isBeneath(path, SHARED_MEMORY));
    return isUsed || this.settings.given.allows('write', SHARED_MEMORY)
      ? []
      : [{ source: this.#makeFolder('shm'), target: SHARED_MEMORY }];
  }

  #makeViews(): void {
    const writable = outermost(this.settings.given.allowed('write'));
    const documents = writable.filter(isDocument);
    // Anything else that the program may create must be created in the real folder.
    const newNames = writable.filter((path) => !fs.existsSync(path) && !documents.includes(path));
    const isGiven = this.settings.given.allowed().some((path) => isBeneath(TEMPORARY, path));
    const temporary = isGiven ? [] : [TEMPORARY];
    const folders = [...new Set([...documents.map(dirname), ...temporary])].filter(
      (folder) => folder !== '/' && !newNames.some((path) => dirname(path) === folder),
    );
    for (const folder of folders.sort((a, b) => b.length - a.length)) {
      const own = documents.filter((path) => dirname(path) === folder).map((path) => basename(path));
      const others = this.#namesNeededIn(folder)?.filter((name) => !own.includes(name));
      if (!others || others.length > MOST_NAMES_IN_VIEW) continue;
      const workspace = this.#makeFolder(`folders/${this.#views.length}`);
      this.#views.push(new FolderView(folder, { documents: own, others }, workspace));
    }
  }

  /** Undefined if the user cannot list a folder that the program may read. */
  #namesNeededIn(folder: string): string[] | undefined {
    try {
      if (this.settings.given.allows('read', folder)) return fs.readdirSync(folder);
    } catch {
      return undefined;
    }
    const inside = this.#needed().filter((path) => path !== folder && isBeneath(path, folder));
    return [...new Set(inside.map((path) => relative(folder, path).split('/')[0] ?? ''))];
  }
}

/** A name that does not exist yet is taken for a document's if it has an extension. */
function isDocument(path: string): boolean {
  if (['/proc', '/sys'].some((folder) => isBeneath(path, folder))) return false;
  try {
    const stats = fs.lstatSync(path, { throwIfNoEntry: false });
    return stats ? stats.isFile() : extname(path) !== '' && fs.existsSync(dirname(path));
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
