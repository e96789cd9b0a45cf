// The cache: directories named after a digest of what they were made from, shared by every checkout.
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { asRoot, checkout, execute, progress } from './host.js';
import { lock } from './locks.js';

export const cache =
  process.env.LAB_CACHE ?? join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'pulse-lab');

const keptPerKind = 3;

/** A digest of the names and contents of these files and folders. One that is absent counts as empty. */
export function digest(...paths: string[]) {
  const hash = createHash('sha256');
  const add = (path: string) => {
    const full = resolve(checkout, path);
    const stat = fs.statSync(full, { throwIfNoEntry: false });
    if (stat?.isDirectory()) for (const name of fs.readdirSync(full).sort()) add(join(path, name));
    else if (stat) hash.update(`${path}\0${stat.size}\0`).update(fs.readFileSync(full));
  };
  paths.forEach(add);
  return hash.digest('hex');
}

export interface Recipe {
  kind: string;
  inputs: unknown[];
  /** Shown while it is made. */
  doing: string;
  /** Beyond the newest few of its kind, it is deleted once it has lain unused for this long. */
  keptMinutes?: number;
  make(directory: string): Promise<unknown>;
}

const underWay = new Map<string, Promise<void>>();

/** The directory that the recipe makes. It is made once, however many ask at the same time. */
export async function cached(recipe: Recipe) {
  const key = createHash('sha256').update(JSON.stringify(recipe.inputs)).digest('hex').slice(0, 12);
  const directory = join(cache, recipe.kind, key);
  if (!isComplete(directory)) {
    const work = underWay.get(directory) ?? follow(recipe, directory).finally(() => underWay.delete(directory));
    underWay.set(directory, work);
    await work;
  }
  fs.utimesSync(directory, new Date(), new Date());
  return directory;
}

const isComplete = (directory: string) => fs.existsSync(join(directory, '.complete'));

async function follow({ kind, doing, keptMinutes = 45, make }: Recipe, directory: string) {
  fs.mkdirSync(join(cache, kind), { recursive: true });
  const release = await lock([`${directory}.lock`], `another run that is ${doing}`);
  try {
    if (isComplete(directory)) return;
    progress(doing);
    await prune(kind, keptMinutes);
    await discard(directory);
    fs.mkdirSync(directory);
    await make(directory);
    fs.writeFileSync(join(directory, '.complete'), '');
  } finally {
    release();
  }
}

/** A build that was killed may have left root's files behind. */
async function discard(directory: string) {
  await rm(join(directory, '.complete'), { force: true });
  await rm(directory, { recursive: true, force: true }).catch(() => execute(asRoot(['rm', '-rf', directory])));
}

async function prune(kind: string, keptMinutes: number) {
  const entries = fs
    .readdirSync(join(cache, kind))
    .filter((name) => !name.endsWith('.lock'))
    .map((name) => join(cache, kind, name))
    .map((path) => ({ path, idle: Date.now() - (fs.statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0) }))
    .sort((a, b) => a.idle - b.idle);
  for (const { path, idle } of entries.slice(keptPerKind)) {
    if (idle > keptMinutes * 60_000) await discard(path);
  }
}
