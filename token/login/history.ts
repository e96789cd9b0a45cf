/** All that this workstation has learnt under one root key: serials, revocations, newer policies and the time. */
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { readRevocationList, type RevocationList } from '../../policy-schema/index.js';
import { advance, type Clock, type Mark } from './clock.js';
import { MemoryFile } from './memory.js';
import { asRefusal, type Refusal } from './refusal.js';

/** The time and the last contact with the directory always move, and are written this seldom for their own sake. */
const IDLE_SAVE_MS = 600_000;
const RETRY_MS = 10_000;
const POLICY_SUFFIX = '.policy';

/** A user's name may be longer than a file's. */
const policyFile = (user: string): string => createHash('sha256').update(user).digest('hex') + POLICY_SUFFIX;

export class History {
  /** Set while the stored history cannot be read. Nothing may be granted, and nothing is written over it. */
  damage: Refusal | undefined;
  revocations: readonly RevocationList[] = [];
  /** How often an administrator has made it forget. */
  resets = 0;

  readonly #file: MemoryFile;
  readonly #clock: Clock;
  readonly #notice: (text: string) => void;
  #synced: number | undefined;
  #serials = new Map<string, number>();
  #mark: Mark;
  #unsaved = false;
  #savedAt = -Infinity;
  #retry: NodeJS.Timeout | undefined;
  /** The uptime at `synced`, or at the start of this run if that is later. */
  #syncedAt: number;

  constructor(directory: string, clock: Clock, notice: (text: string) => void) {
    this.#file = new MemoryFile(directory);
    this.#clock = clock;
    this.#notice = notice;
    this.#mark = advance(undefined, clock);
    this.#syncedAt = clock.uptime();
    try {
      this.#load();
    } catch (error) {
      this.damage = asRefusal(error);
      notice(this.damage.message);
    }
  }

  get serials(): ReadonlyMap<string, number> {
    return this.#serials;
  }

  /** When the directory last had nothing new. Undefined at a site without one. */
  get synced(): number | undefined {
    // Having heard from it while the clock ran ahead must not excuse a silence until the clock gets there again.
    return this.#synced && Math.min(this.#synced, this.now() - (this.#clock.uptime() - this.#syncedAt));
  }

  set synced(time: number | undefined) {
    this.#synced = time;
    this.#syncedAt = this.#clock.uptime();
  }

  now(): number {
    return Math.max(this.#clock.wall(), advance(this.#mark, this.#clock).time);
  }

  /** Throws unless the serial is on disk. It binds this process from now on either way. */
  raiseSerial(user: string, serial: number): void {
    if (serial > (this.#serials.get(user) ?? 0)) {
      this.#serials.set(user, serial);
      this.#unsaved = true;
    }
    if (this.#unsaved) this.save();
  }

  /** Throws unless the lists are on disk. They bind this process from now on either way. */
  setRevocations(lists: readonly RevocationList[]): void {
    this.#unsaved ||= lists !== this.revocations;
    this.revocations = lists;
    if (this.#unsaved) this.save();
  }

  /** A policy that came by another way than its token. It is signed, so damage shows when it is verified. */
  policyOf(user: string): Uint8Array | undefined {
    try {
      return readFileSync(join(this.#file.directory, policyFile(user)));
    } catch {
      return undefined;
    }
  }

  keepPolicy(user: string, signed: Uint8Array): void {
    this.#file.write(policyFile(user), signed);
  }

  forgetUser(user: string): void {
    rmSync(join(this.#file.directory, policyFile(user)), { force: true });
    this.#serials.delete(user);
    this.resets++;
    this.save();
  }

  forgetTime(): void {
    this.#mark = advance(undefined, this.#clock);
    this.save();
  }

  forgetAll(): void {
    this.damage = undefined;
    this.resets++;
    this.#serials.clear();
    this.revocations = [];
    this.forgetTime();
    for (const name of readdirSync(this.#file.directory)) {
      if (name.endsWith(POLICY_SUFFIX)) rmSync(join(this.#file.directory, name));
    }
  }

  save(): void {
    if (this.damage) throw this.damage;
    this.#savedAt = this.#clock.uptime();
    this.#retryLater();
    this.#file.save({
      serials: [...this.#serials],
      revocations: this.revocations.map((list) => Buffer.from(list.bytes).toString('base64')),
      mark: advance(this.#mark, this.#clock),
      synced: this.synced,
    });
    this.#unsaved = false;
    clearTimeout(this.#retry);
  }

  /** Saves if the disk is `behindMs` behind. A failure is reported, and stops nothing. */
  checkpoint(behindMs = 0): void {
    const behind = this.#clock.uptime() - this.#savedAt;
    const due = behind >= Math.min(behindMs, IDLE_SAVE_MS);
    try {
      if (due && !this.damage) this.save();
    } catch (error) {
      this.#notice(asRefusal(error).message);
    }
  }

  close(): void {
    this.checkpoint();
    clearTimeout(this.#retry);
  }

  /** Nothing else may prompt another write before the power goes. The failure has been reported once already. */
  #retryLater(): void {
    clearTimeout(this.#retry);
    if (!this.#unsaved) return;
    this.#retry = setTimeout(() => {
      try {
        this.save();
      } catch {
        // `save` has set the next attempt.
      }
    }, RETRY_MS).unref();
  }

  #load(): void {
    const found = this.#file.load();
    const { directory } = this.#file;
    if (found) {
      const { memory } = found;
      this.#serials = new Map(memory.serials);
      this.revocations = memory.revocations.map((list) => readRevocationList(Buffer.from(list, 'base64')));
      this.#mark = advance(memory.mark, this.#clock);
      this.synced = memory.synced;
      if (!found.whole) this.#notice(`One copy of the record in ${directory} was damaged or behind; using the other.`);
    } else {
      this.#notice(`There is no record of serials and revocations in ${directory}; starting one.`);
    }
    this.checkpoint();
  }
}
